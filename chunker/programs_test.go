package chunker

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// run returns the output of a program run in dir.
func run(t *testing.T, dir, program string, args ...string) []byte {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	// A GIT_DIR inherited from a hook would point git at the developer's own repository.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "GIT_CONFIG_NOSYSTEM=1", "COPYFILE_DISABLE=1"}
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return out
}

// gnuTar returns the name of GNU tar, which is not the tar of the BSDs and macOS.
func gnuTar() string {
	if out, _ := exec.Command("tar", "--version").Output(); bytes.Contains(out, []byte("GNU tar")) {
		return "tar"
	}
	return "gtar"
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writeTree writes files under a new directory, and returns it and the names sorted as git would.
func writeTree(t *testing.T, files []file) (dir string, names []string) {
	dir = t.TempDir()
	slices.SortFunc(files, func(a, b file) int { return strings.Compare(a.name, b.name) })
	for _, f := range files {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, f.name)), 0o777))
		must(t, os.WriteFile(filepath.Join(dir, f.name), f.data, 0o666))
		names = append(names, f.name)
	}
	return dir, names
}

func TestArchivesOfRealPrograms(t *testing.T) {
	gnu := gnuTar()
	for _, c := range []struct {
		program, format string
		long            bool // whether the format can hold any name and link target
	}{
		{gnu, "ustar", false}, {gnu, "gnu", true}, {gnu, "oldgnu", true}, {gnu, "posix", true},
		{"bsdtar", "ustar", false}, {"bsdtar", "gnutar", true}, {"bsdtar", "pax", true}, {"bsdtar", "paxr", true},
		{"git", "tar", true},
	} {
		t.Run(c.program+"/"+c.format, func(t *testing.T) {
			files, target := sampleFiles(), "target"
			if c.long {
				files, target = append(files, file{strings.Repeat("n", 200), []byte("long")}), strings.Repeat("t", 600)
			}
			dir, names := writeTree(t, files)
			must(t, os.Symlink(target, filepath.Join(dir, "a-symlink")))
			if c.program == "git" {
				run(t, dir, "git", "init", "-q")
				run(t, dir, "git", "add", ".")
				run(t, dir, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "test")
				checkMembers(t, run(t, dir, "git", "archive", "--format=tar", "HEAD"), files...)
				return
			}
			must(t, os.Mkdir(filepath.Join(dir, "directory"), 0o777))
			must(t, os.Link(filepath.Join(dir, names[0]), filepath.Join(dir, "hard-link")))
			args := slices.Concat([]string{"--format", c.format, "-cf", "-", "a-symlink", "directory", names[0], "hard-link"}, names[1:])
			checkMembers(t, run(t, dir, c.program, args...), files...)
		})
	}
}

// A sparse member is stored without its holes, so it is not chunked like its file. The members
// after it are.
func TestSparseMembersOfRealPrograms(t *testing.T) {
	after := file{"after", randomBytes(1, 20_000)}
	dir, _ := writeTree(t, []file{after})
	f, err := os.Create(filepath.Join(dir, "sparse"))
	must(t, err)
	for i := range int64(60) { // enough for three more blocks of an old GNU sparse map
		_, err := f.WriteAt([]byte("island"), i<<16)
		must(t, err)
	}
	must(t, f.Close())
	want, _ := chunks(t, small, after.data)
	for _, command := range [][]string{
		{gnuTar(), "--sparse", "--format=gnu"},
		{gnuTar(), "--format=posix", "--sparse-version=0.0"},
		{gnuTar(), "--format=posix", "--sparse-version=1.0"},
		{"bsdtar", "--format=pax"},
	} {
		got, _ := chunks(t, small, run(t, dir, command[0], append(command[1:], "-cf", "-", "sparse", "after")...))
		if len(got) < len(want) || !slices.Equal(got[len(got)-len(want):], want) {
			t.Errorf("%v: the member after the sparse one is not cut like its file", command)
		}
	}
}
