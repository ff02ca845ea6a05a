package manifest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"peel/store"
)

// A shelf keeps nodes in memory, and counts the reads.
type shelf struct {
	nodes map[store.ID][]byte
	reads int
}

func newShelf() *shelf { return &shelf{nodes: make(map[store.ID][]byte)} }

func (s *shelf) Get(_ context.Context, _ store.Class, id store.ID) ([]byte, error) {
	if s.reads++; s.nodes[id] == nil {
		return nil, store.ErrDamaged
	}
	return s.nodes[id], nil
}

func (s *shelf) Put(_ store.Class, ids []store.ID, chunks [][]byte) error {
	for i, chunk := range chunks {
		ids[i] = s.raw(chunk)
	}
	return nil
}

func (s *shelf) raw(node []byte) store.ID {
	id := store.Sum(node)
	s.nodes[id] = slices.Clone(node)
	return id
}

func (s *shelf) dir(t rapid.TB, entries ...Entry) *Entry {
	t.Helper()
	w, dir := NewDirWriter(s), &Entry{Name: "dir", Type: Dir}
	for i := range entries {
		must(t, w.Add(&entries[i]))
	}
	must(t, w.Finish(dir))
	return dir
}

func (s *shelf) file(t rapid.TB, extents []Extent) *Entry {
	t.Helper()
	w, file := NewExtentWriter(s), &Entry{Name: "file", Type: File}
	for _, x := range extents {
		must(t, w.Add(x))
	}
	must(t, w.Finish(file))
	return file
}

func numbered(n int) []Entry {
	entries := make([]Entry, n)
	for i := range entries {
		entries[i] = Entry{Name: fmt.Sprintf("%07d", i), Type: File, Inode: uint64(i)}
	}
	return entries
}

func distinctExtents(n int) []Extent {
	extents := make([]Extent, n)
	for i := range extents {
		if extents[i] = (Extent{Kind: Hole, Size: 10}); i%10 != 9 {
			extents[i].Kind, extents[i].ID = Chunk, store.Sum(fmt.Append(nil, i))
		}
	}
	return extents
}

// Lengths around every bound of a node, and one that takes three levels.
var lengths = []int{0, 1, maxInline, maxInline + 1, maxItems - 1, maxItems, maxItems + 1, 60_000}

func TestLongDirectory(t *testing.T) {
	for _, n := range lengths {
		nodes, entries := newShelf(), numbered(n)
		dir, read := nodes.dir(t, entries...), 0
		for e, err := range ReadDir(t.Context(), nodes, dir) {
			if must(t, err); e.Name != entries[read].Name {
				t.Fatalf("entry %d of %d is %q", read, n, e.Name)
			}
			read++
		}
		if read != n || dir.Below.Files != int64(n) {
			t.Fatalf("read %d and counted %d of %d entries", read, dir.Below.Files, n)
		}
		for i := n - 1; i >= 0; i -= 1 + n/100 {
			nodes.reads = 0
			if e, err := Lookup(t.Context(), nodes, dir, "./"+entries[i].Name+"/"); err != nil || e.Inode != uint64(i) || nodes.reads > 3 {
				t.Fatalf("entry %d of %d: got %+v, %v in %d reads", i, n, e, err, nodes.reads)
			}
		}
		for _, absent := range []string{"!", "0000000x", "z", "..", "0000000/x"} {
			if _, err := Lookup(t.Context(), nodes, dir, absent); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%q among %d: got %v", absent, n, err)
			}
		}
	}
}

func TestLongFile(t *testing.T) {
	for _, n := range lengths {
		nodes, extents := newShelf(), distinctExtents(n)
		file, read := nodes.file(t, extents), 0
		for x, err := range Extents(t.Context(), nodes, file, 0) {
			if must(t, err); x != (Placed{extents[read], int64(10 * read)}) {
				t.Fatalf("extent %d of %d is %+v", read, n, x)
			}
			read++
		}
		if read != n || file.Size != int64(10*n) || file.HoleBytes != int64(n/10*10) {
			t.Fatalf("read %d of %d extents, of %d bytes with %d in holes", read, n, file.Size, file.HoleBytes)
		}
		for from := file.Size; from >= 0; from -= int64(1 + n/7) {
			nodes.reads = 0
			at := file.Size
			for x, err := range Extents(t.Context(), nodes, file, from) {
				must(t, err)
				at = x.At
				break
			}
			if at != from/10*10 || nodes.reads > 3 {
				t.Fatalf("byte %d of %d: got the extent at %d in %d reads", from, file.Size, at, nodes.reads)
			}
		}
	}
}

func TestSmallChangeRewritesFewNodes(t *testing.T) {
	const n = 30_000
	nodes, entries, extents := newShelf(), numbered(n), distinctExtents(n)
	nodes.dir(t, entries...)
	nodes.file(t, extents)
	for _, at := range []int{0, n / 3, n - 1} {
		touched := slices.Clone(entries)
		touched[at].Mode = 0o600
		for name, write := range map[string]func(){
			"touch an entry":   func() { nodes.dir(t, touched...) },
			"remove an entry":  func() { nodes.dir(t, slices.Delete(slices.Clone(entries), at, at+1)...) },
			"insert an extent": func() { nodes.file(t, slices.Insert(slices.Clone(extents), at, Extent{Kind: Hole, Size: 1})) },
		} {
			before := len(nodes.nodes)
			if write(); len(nodes.nodes) == before || len(nodes.nodes) > before+5 {
				t.Errorf("%s at %d: %d new nodes", name, at, len(nodes.nodes)-before)
			}
		}
	}
}

func TestLargestEntriesFitInChunks(t *testing.T) {
	nodes, entries := newShelf(), numbered(3)
	for i := range entries {
		entries[i].Name += strings.Repeat("x", MaxName-len(entries[i].Name))
		entries[i].Xattrs = []Xattr{{"k", strings.Repeat("v", MaxXattrBytes-1)}}
	}
	_, err := Lookup(t.Context(), nodes, nodes.dir(t, entries...), entries[2].Name)
	must(t, err)
	for _, node := range nodes.nodes {
		if len(node) > store.MaxChunkSize {
			t.Errorf("a node has %d bytes", len(node))
		}
	}
}

func TestCloneLeavesTheWriterAlone(t *testing.T) {
	nodes, entries := newShelf(), numbered(2000)
	w := NewDirWriter(nodes)
	for i := range entries {
		if must(t, w.Add(&entries[i])); i%199 != 0 && i != len(entries)-1 {
			continue
		}
		var got Entry
		must(t, w.Clone().Finish(&got))
		if want := nodes.dir(t, entries[:i+1]...); got.Tree != want.Tree || got.Below != want.Below {
			t.Fatalf("the clone at entry %d differs from a directory of those entries", i)
		}
	}
}

// A chunk that Visit misses is one that a prune deletes.
func TestVisitFindsEveryChunk(t *testing.T) {
	nodes, extents := newShelf(), append(distinctExtents(3000), Extent{Kind: Slice, ID: filled(1), Size: 1})
	root := nodes.dir(t, *nodes.dir(t, append(numbered(3000), *nodes.file(t, extents))...))
	seen := map[store.Class]map[store.ID]bool{store.Content: {}, store.Manifest: {}}
	must(t, Visit(t.Context(), nodes, root, func(class store.Class, id store.ID) (bool, error) {
		first := !seen[class][id]
		seen[class][id] = true
		return first, nil
	}))
	if len(seen[store.Manifest]) != len(nodes.nodes) {
		t.Errorf("visited %d of %d nodes", len(seen[store.Manifest]), len(nodes.nodes))
	}
	for i, x := range extents {
		if seen[store.Content][x.ID] == (x.Kind == Hole) {
			t.Fatalf("extent %d, of kind %d: visited is %t", i, x.Kind, seen[store.Content][x.ID])
		}
	}
}

func TestWalkSkipsAndGoesOn(t *testing.T) {
	nodes := newShelf()
	a, b := *nodes.dir(t, numbered(2)...), *nodes.dir(t, numbered(1)...)
	a.Name, b.Name = "a", "c"
	var got []string
	must(t, Walk(t.Context(), nodes, nodes.dir(t, a, Entry{Name: "b", Type: Dir}, b), func(path string, _ *Entry, err error) error {
		if got = append(got, fmt.Sprint(path, " ", err != nil)); path == "a" {
			return fs.SkipDir
		}
		return nil
	}))
	if want := []string{"a false", "b false", "b true", "c false", "c/0000000 false"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
