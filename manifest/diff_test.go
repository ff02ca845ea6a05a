package manifest_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"peel/manifest"
	"peel/store"
)

// diffStore keeps nodes in memory, and counts the reads.
type diffStore struct {
	t     *testing.T
	nodes map[store.ID][]byte
	reads int
}

func newDiffStore(t *testing.T) *diffStore { return &diffStore{t: t, nodes: make(map[store.ID][]byte)} }

func (s *diffStore) Put(_ store.Class, ids []store.ID, chunks [][]byte) error {
	for i, chunk := range chunks {
		ids[i] = store.Sum(chunk)
		s.nodes[ids[i]] = slices.Clone(chunk)
	}
	return nil
}

func (s *diffStore) Get(_ context.Context, _ store.Class, id store.ID) ([]byte, error) {
	if s.reads++; s.nodes[id] == nil {
		return nil, store.ErrDamaged
	}
	return s.nodes[id], nil
}

type diffDir map[string]manifest.Entry

func (s *diffStore) dir(entries diffDir) manifest.Entry {
	w, dir := manifest.NewDirWriter(s), manifest.Entry{Type: manifest.Dir}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		e := entries[name]
		e.Name = name
		if err := w.Add(&e); err != nil {
			s.t.Fatal(err)
		}
	}
	if err := w.Finish(&dir); err != nil {
		s.t.Fatal(err)
	}
	return dir
}

// diff returns a line for each change: a mark, or ! for damage, and the path.
func (s *diffStore) diff(from, to manifest.Entry) (lines []string) {
	s.reads = 0
	err := manifest.Diff(s.t.Context(), s, &from, &to, func(c manifest.Change, err error) error {
		if (err != nil) != (c.Kind == 0) || err == nil && ((c.Old == nil) != (c.Kind == manifest.Added) || (c.New == nil) != (c.Kind == manifest.Removed)) {
			s.t.Errorf("%+v with the error %v makes no sense", c, err)
		}
		lines = append(lines, "!+-Mm"[c.Kind:c.Kind+1]+c.Path)
		return nil
	})
	if err != nil {
		s.t.Fatal(err)
	}
	return lines
}

func diffFile(content byte) manifest.Entry {
	return manifest.Entry{Type: manifest.File, Size: 1, Extents: []manifest.Extent{{ID: store.ID{content}, Size: 1}}}
}

func diffFiles(n int) diffDir {
	entries := make(diffDir)
	for i := range n {
		entries[fmt.Sprintf("%06d", 2*i)] = diffFile(0)
	}
	return entries
}

func TestDiffTellsKindsOfChangeApart(t *testing.T) {
	s := newDiffStore(t)
	edit := func(change func(*manifest.Entry)) manifest.Entry {
		e := diffFile(1)
		change(&e)
		return e
	}
	file, sub := diffFile(1), s.dir(diffDir{"in": diffFile(1)})
	for name, c := range map[string]struct {
		from, to manifest.Entry
		want     []string
	}{
		"content": {file, diffFile(2), []string{"Mx"}},
		"target":  {manifest.Entry{Type: manifest.Symlink, Target: "a"}, manifest.Entry{Type: manifest.Symlink, Target: "b"}, []string{"Mx"}},
		"major":   {manifest.Entry{Type: manifest.CharDevice}, manifest.Entry{Type: manifest.CharDevice, Major: 1}, []string{"Mx"}},
		"minor":   {manifest.Entry{Type: manifest.CharDevice}, manifest.Entry{Type: manifest.CharDevice, Minor: 1}, []string{"Mx"}},
		"mode":    {file, edit(func(e *manifest.Entry) { e.Mode = 0o600 }), []string{"mx"}},
		"uid":     {file, edit(func(e *manifest.Entry) { e.UID = 1 }), []string{"mx"}},
		"gid":     {file, edit(func(e *manifest.Entry) { e.GID = 1 }), []string{"mx"}},
		"user":    {file, edit(func(e *manifest.Entry) { e.User = "u" }), []string{"mx"}},
		"group":   {file, edit(func(e *manifest.Entry) { e.Group = "g" }), []string{"mx"}},
		"mtime":   {file, edit(func(e *manifest.Entry) { e.ModTime.Nsec = 1 }), []string{"mx"}},
		"xattr":   {file, edit(func(e *manifest.Entry) { e.Xattrs = []manifest.Xattr{{Name: "user.a"}} }), []string{"mx"}},
		"a copy":  {file, edit(func(e *manifest.Entry) { e.Inode, e.ChangeTime.Sec, e.Link.Count = 1, 1, 2 }), nil},
		"to dir":  {file, sub, []string{"-x", "+x", "+x/in"}},
		"to file": {sub, file, []string{"-x", "-x/in", "+x"}},
		"below":   {sub, s.dir(diffDir{"in": diffFile(2)}), []string{"Mx/in"}},
	} {
		if got := s.diff(s.dir(diffDir{"x": c.from}), s.dir(diffDir{"x": c.to})); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestDiffOfLongDirectoriesEqualsANaiveComparison(t *testing.T) {
	r, s := rand.New(rand.NewPCG(5, 5)), newDiffStore(t)
	for range 40 {
		from := diffFiles(r.IntN(1500))
		to := maps.Clone(from)
		for range r.IntN(6) {
			start, content := r.IntN(3000), byte(r.IntN(3))
			for i := range []int{1, 2, 50, 2000}[r.IntN(4)] {
				name := fmt.Sprintf("%06d", start+i)
				if to[name] = diffFile(content); content == 2 {
					delete(to, name)
				}
			}
		}
		var want []string
		for i := range 5000 {
			name := fmt.Sprintf("%06d", i)
			a, inFrom := from[name]
			switch b, inTo := to[name]; {
			case inTo && !inFrom:
				want = append(want, "+"+name)
			case inFrom && !inTo:
				want = append(want, "-"+name)
			case !slices.Equal(a.Extents, b.Extents):
				want = append(want, "M"+name)
			}
		}
		if got := s.diff(s.dir(from), s.dir(to)); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}

func TestDiffReadsOnlyWhatDiffers(t *testing.T) {
	s, entries := newDiffStore(t), diffFiles(40_000)
	entries["same"] = s.dir(diffFiles(500))
	from := s.dir(entries)
	if got := s.diff(from, from); got != nil || s.reads > 0 {
		t.Errorf("equal trees gave %q after %d reads", got, s.reads)
	}
	entries["040001"] = diffFile(1)
	if got := s.diff(from, s.dir(entries)); !slices.Equal(got, []string{"+040001"}) || s.reads > 6 {
		t.Errorf("got %q after %d reads of %d nodes", got, s.reads, len(s.nodes))
	}
}

func TestDiffSaysNothingOfAPartThatIsLost(t *testing.T) {
	s, entries := newDiffStore(t), diffFiles(2000)
	from := s.dir(entries)
	top, err := manifest.ReadNode(t.Context(), s, from.Tree)
	if err != nil {
		t.Fatal(err)
	}
	lost, next := top.Children[1], top.Children[2]
	entries["000001"], entries[lost.First], entries[next.First+"a"] = diffFile(1), diffFile(1), diffFile(1)
	to := s.dir(entries)
	delete(s.nodes, lost.ID)
	if got, want := s.diff(from, to), []string{"+000001", "!", "+" + next.First + "a"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got, want := s.diff(to, from), []string{"-000001", "!", "-" + next.First + "a"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if err := manifest.Diff(t.Context(), s, &from, &to, func(_ manifest.Change, err error) error { return err }); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("got %v, want damage", err)
	}
}
