package reliability

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"peel/store"
	"peel/store/backend/location"
)

func TestBinary(t *testing.T) {
	if !torture {
		t.Skip("PEEL_TORTURE=1 runs it")
	}
	program := filepath.Join(t.TempDir(), "peel")
	if out, err := exec.Command("go", "build", "-o", program, "peel").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Run("killed", func(t *testing.T) { newSite(t, program, t.TempDir()).surviveKills(200) })
	t.Run("full disk", func(t *testing.T) { newSite(t, program, mountTmpfs(t, "48m")).surviveAFullDisk() })
}

// A site is the real program and an encrypted repository on a real disk.
type site struct {
	t                    *testing.T
	program, repo, cache string

	mu    sync.Mutex
	acked map[string]contents // by snapshot
}

// contents has the hash of each file of a directory.
type contents map[string]store.ID

func newSite(t *testing.T, program, dir string) *site {
	s := &site{t: t, program: program, repo: filepath.Join(dir, "repo"), cache: t.TempDir(), acked: make(map[string]contents)}
	// A cheap key keeps the kills from landing in Argon2id.
	b, err := location.Open(t.Context(), s.repo, location.Options{})
	must(t, err)
	_, err = store.Init(t.Context(), b, store.InitOptions{Parity: store.DefaultParity, Cost: cheap}, (&repository{password: "a"}).options())
	must(t, errors.Join(err, b.Close()))
	return s
}

var errKilled = errors.New("killed")

// run runs the program, and sends it SIGKILL if ctx ends first.
func (s *site) run(ctx context.Context, args ...string) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	c := exec.Command(s.program, args...)
	c.Env = []string{"PEEL_REPO=" + s.repo, "PEEL_PASSWORD=a", "XDG_CACHE_HOME=" + s.cache, "HOME=" + s.cache}
	c.Stdout, c.Stderr = &stdout, &stderr
	if err := c.Start(); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = c.Process.Kill() })() // it may just have exited
	if err := c.Wait(); err == nil {
		return stdout.Bytes(), nil
	} else if c.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL {
		return nil, errKilled
	}
	return nil, fmt.Errorf("peel %s: %v\n%s%s", args[0], c.ProcessState, &stdout, &stderr)
}

func (s *site) must(args ...string) []byte {
	s.t.Helper()
	out, err := s.run(s.t.Context(), args...)
	must(s.t, err)
	return out
}

func hashFiles(dir string) (contents, error) {
	files := make(contents)
	return files, fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, path))
		files[path] = store.Sum(data)
		return err
	})
}

func writeNoise(path string, seed, size int) error {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), 1}).Read(data) // never fails
	return os.WriteFile(path, data, 0o600)
}

func (s *site) backUp(ctx context.Context, dir string) (id string, err error) {
	files, err := hashFiles(dir)
	if err != nil {
		return "", err
	}
	out, err := s.run(ctx, "backup", "--json", dir)
	if err != nil {
		return "", err
	}
	var result struct {
		ID string `json:"snapshot_id"`
	}
	if err := json.Unmarshal(out, &result); err != nil {
		return "", err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.acked[result.ID] = files
	return result.ID, nil
}

func (s *site) mustRestoreAll() {
	s.t.Helper()
	target := filepath.Join(s.t.TempDir(), "out")
	for id, want := range s.acked {
		s.must("restore", id, "--target", target)
		if got, err := hashFiles(target); err != nil || !maps.Equal(got, want) {
			s.t.Errorf("snapshot %s restores other files: %v", id, err)
		}
		must(s.t, os.RemoveAll(target))
	}
}

// forgetSome forgets acknowledged snapshots until only a few are left.
func (s *site) forgetSome(ctx context.Context) error {
	s.mu.Lock()
	ids := slices.Collect(maps.Keys(s.acked))
	ids = ids[min(len(ids), 8):]
	for _, id := range ids {
		delete(s.acked, id)
	}
	s.mu.Unlock()
	if len(ids) == 0 {
		time.Sleep(50 * time.Millisecond)
		return errIdle
	}
	_, err := s.run(ctx, append([]string{"forget"}, ids...)...)
	return err
}

var errIdle = errors.New("nothing to do")

// A worker repeats one command.
type worker struct {
	name    string
	run     func(context.Context, *rand.Rand) error
	usually time.Duration // that a run takes
}

func (s *site) workers() (all []*worker) {
	for range 3 {
		dir := s.t.TempDir()
		all = append(all, &worker{name: "backup", run: func(ctx context.Context, luck *rand.Rand) error {
			// Contents recur, so backups come to rely on packs that a prune wants.
			for range 3 {
				if err := writeNoise(filepath.Join(dir, fmt.Sprint(luck.IntN(12))), luck.IntN(150), 400<<10); err != nil {
					return err
				}
			}
			_, err := s.backUp(ctx, dir)
			return err
		}})
	}
	for range 2 {
		all = append(all, &worker{name: "prune", run: func(ctx context.Context, _ *rand.Rand) error {
			_, err := s.run(ctx, "prune", "--max-unused", "0")
			return err
		}})
	}
	return append(all, &worker{name: "forget", run: func(ctx context.Context, _ *rand.Rand) error { return s.forgetSome(ctx) }})
}

// once runs a worker, and half the time kills it at a random moment of its usual run.
func (w *worker) once(ctx context.Context, luck *rand.Rand) error {
	if w.usually > 0 && luck.IntN(2) == 0 {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(luck.Int64N(int64(w.usually))))
		defer cancel()
		return w.run(ctx, luck)
	}
	start := time.Now()
	err := w.run(ctx, luck)
	if err == nil {
		w.usually = time.Since(start)
	}
	return err
}

func (s *site) surviveKills(kills int) {
	t, workers := s.t, s.workers()
	killed, finished, total, restored := make(map[string]int), make(map[string]int), 0, 0
	// A later backup could heal a loss, so everything is restored at every twentieth kill.
	for goal := 20; goal <= kills && !t.Failed(); goal += 20 {
		var group sync.WaitGroup
		for i, w := range workers {
			group.Go(func() {
				luck := rand.New(rand.NewPCG(uint64(goal), uint64(i)))
				for more := true; more; {
					err := w.once(t.Context(), luck)
					s.mu.Lock()
					switch {
					case err == nil:
						finished[w.name]++
					case errors.Is(err, errKilled):
						killed[w.name]++
						total++
					case !errors.Is(err, errIdle):
						t.Error(err)
					}
					more = total < goal && !t.Failed()
					s.mu.Unlock()
				}
			})
		}
		group.Wait()
		s.mustRestoreAll()
		s.must("check", "--read-data")
		restored += len(s.acked)
	}
	var pruned struct {
		Unused  int64 `json:"unused_bytes"`
		Pending int64 `json:"pending_bytes"`
	}
	must(t, json.Unmarshal(s.must("prune", "--max-unused", "0", "--wait", "0s", "--json"), &pruned))
	if pruned.Unused+pruned.Pending > 0 {
		t.Errorf("the last prune is held up: %+v", pruned)
	}
	s.mustRestoreAll()
	s.must("check", "--read-data")
	t.Logf("%d kills: %v; finished: %v; %d restores", total, killed, finished, restored+len(s.acked))
}

func mountTmpfs(t *testing.T, size string) string {
	dir := t.TempDir()
	if out, err := exec.Command("mount", "-t", "tmpfs", "-o", "size="+size, "tmpfs", dir).CombinedOutput(); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatalf("%v: %s", err, out)
		}
		t.Skipf("cannot mount a tmpfs: %s", out)
	}
	t.Cleanup(func() { must(t, exec.Command("umount", dir).Run()) })
	return dir
}

// fill takes all the room that is left beside the repository, and returns how much that was.
func (s *site) fill() (taken int64) {
	f, err := os.CreateTemp(filepath.Dir(s.repo), "filler")
	must(s.t, err)
	for page := make([]byte, 4096); err == nil; {
		var n int
		n, err = f.Write(page)
		taken += int64(n)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		s.t.Fatal(err)
	}
	must(s.t, f.Close())
	return taken
}

func (s *site) surviveAFullDisk() {
	t, small, big := s.t, s.t.TempDir(), s.t.TempDir()
	backUp := func(seed, size int) string {
		must(t, writeNoise(filepath.Join(small, "file"), seed, size))
		id, err := s.backUp(t.Context(), small)
		must(t, err)
		return id
	}
	backUp(1, 2<<20)
	old := backUp(2, 8<<20)
	must(t, writeNoise(filepath.Join(big, "file"), 3, 64<<20))
	if _, err := s.backUp(t.Context(), big); err == nil || !strings.Contains(err.Error(), "no space left") {
		t.Fatalf("a backup that does not fit: %v", err)
	}

	s.fill()
	s.must("snapshots")
	s.mustRestoreAll()
	s.must("check", "--read-data")
	delete(s.acked, old)
	s.must("forget", old)
	s.fill()
	s.must("prune")
	s.must("check", "--read-data")
	last := backUp(4, 20<<20)
	s.mustRestoreAll()

	// With no index, there is nothing that a prune could delete to make room for itself.
	delete(s.acked, last)
	s.must("forget", last)
	must(t, os.RemoveAll(filepath.Join(s.repo, "index")))
	s.fill()
	s.must("prune")
	s.mustRestoreAll()
	s.must("check", "--read-data")
	if freed := s.fill(); freed < 20<<20 {
		t.Errorf("the prune freed %d bytes", freed)
	}
}
