package source

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"peel/internal/localfs"
	"peel/internal/pattern"
	"peel/internal/textfile"
	"peel/manifest"
)

const (
	peelIgnore = ".peelignore"
	gitIgnore  = ".gitignore"
	gitDir     = ".git"
	maxIgnore  = 16 << 20

	// The Cache Directory Tagging Specification: https://bford.info/cachedir/
	cacheTag       = "CACHEDIR.TAG"
	cacheSignature = "Signature: 8a477f597d28d172789f06886806bc55"
)

// ignores is a chain of ignore files, innermost first.
type ignores struct {
	list  *pattern.List
	base  int  // how much of a path is the directory of the file
	git   bool // it is a .gitignore
	outer *ignores
}

// match lets the innermost file that has a say decide.
func (g *ignores) match(path string, isDir bool) pattern.Verdict {
	for ; g != nil; g = g.outer {
		if verdict := g.list.Match(path[g.base:], isDir); verdict != pattern.None {
			return verdict
		}
	}
	return pattern.None
}

// withoutGit returns the chain without its .gitignore files. Git applies them neither to its own
// directory, which a common rule such as "tags" or "logs" would corrupt, nor within another repository.
func (g *ignores) withoutGit() *ignores {
	switch {
	case g == nil:
		return nil
	case g.git:
		return g.outer.withoutGit()
	default:
		return &ignores{list: g.list, base: g.base, outer: g.outer.withoutGit()}
	}
}

// readIgnores adds the ignore files of a directory. One that cannot be used excludes nothing.
func (w *walker) readIgnores(dir *localfs.Dir, path string, names []string, outer *ignores) *ignores {
	if _, found := slices.BinarySearch(names, gitDir); found {
		outer = outer.withoutGit()
	}
	for _, name := range [...]string{gitIgnore, peelIgnore} {
		if _, found := slices.BinarySearch(names, name); !found || name == gitIgnore && !w.opts.GitIgnore {
			continue
		}
		file := manifest.Join(path, name)
		list, err := w.readIgnore(dir, name, file)
		if err != nil {
			w.visitor.Notice(file, fmt.Sprintf("its patterns are not used: %v", err))
		} else if list != nil {
			outer = &ignores{list, len(file) - len(name), name == gitIgnore, outer}
		}
	}
	return outer
}

func (w *walker) readIgnore(dir *localfs.Dir, name, path string) (*pattern.List, error) {
	var lines []textfile.Line
	err := readRegular(dir, name, func(r *io.SectionReader) (err error) {
		if r.Size() > maxIgnore {
			return fmt.Errorf("it has more than %d bytes", maxIgnore)
		}
		lines, err = textfile.ReadLines(r)
		return err
	})
	if err != nil {
		return nil, err
	}
	patterns := textfile.Texts(lines)
	w.noteEncoding(path, patterns)
	return pattern.Compile(patterns)
}

// noteEncoding tells of the first pattern that may have been saved in a legacy code page.
func (w *walker) noteEncoding(path string, patterns []string) {
	for _, p := range patterns {
		if !utf8.ValidString(p) && !strings.HasPrefix(p, "#") {
			w.visitor.Notice(path, fmt.Sprintf("the pattern %.100q is not UTF-8, so it matches only names with those very bytes", p))
			return
		}
	}
}

func isCache(dir *localfs.Dir, names []string) bool {
	if _, found := slices.BinarySearch(names, cacheTag); !found {
		return false
	}
	start := make([]byte, len(cacheSignature))
	err := readRegular(dir, cacheTag, func(r *io.SectionReader) error {
		_, err := io.ReadFull(r, start)
		return err
	})
	return err == nil && string(start) == cacheSignature
}

func readRegular(dir *localfs.Dir, name string, read func(*io.SectionReader) error) error {
	st, err := dir.Stat(name, localfs.NoFollow)
	if err != nil {
		return err
	}
	if st.Type != manifest.File {
		return fmt.Errorf("it is a %v", st.Type)
	}
	f, err := dir.Open(name, localfs.NoFollow)
	if err != nil {
		return err
	}
	defer f.Release()
	return read(io.NewSectionReader(f, 0, st.Size))
}
