package manifest

import (
	"errors"
	"math"
	"strings"
	"testing"

	"peel/store"
)

// readAll returns the first error in reading all that is under a directory.
func readAll(t *testing.T, src Source, tree store.ID) error {
	return Walk(t.Context(), src, &Entry{Type: Dir, Tree: tree}, func(_ string, e *Entry, err error) error {
		for _, extentErr := range Extents(t.Context(), src, e, 0) {
			err = errors.Join(err, extentErr)
		}
		return err
	})
}

func fifos(names ...string) (entries []Entry) {
	for _, name := range names {
		entries = append(entries, Entry{Name: name, Type: FIFO})
	}
	return entries
}

func fileOf(extents ...Extent) []Entry { return []Entry{{Name: "f", Type: File, Extents: extents}} }

func TestBadEntriesAreNeitherWrittenNorRead(t *testing.T) {
	hole := Extent{Kind: Hole, Size: math.MaxInt64}
	for name, entries := range map[string][]Entry{
		"no name":           fifos(""),
		"dot":               fifos("."),
		"dot dot":           fifos(".."),
		"slash":             fifos("a/b"),
		"absolute":          fifos("/etc"),
		"NUL":               fifos("a\x00"),
		"long name":         fifos(strings.Repeat("a", MaxName+1)),
		"duplicate":         fifos("a", "a"),
		"descending":        fifos("b", "a"),
		"no type":           {{Name: "a"}},
		"unknown type":      {{Name: "a", Type: BlockDevice + 1}},
		"mode":              {{Name: "a", Type: FIFO, Mode: 0o10000}},
		"nanoseconds":       {{Name: "a", Type: FIFO, ModTime: Time{0, 1e9}}},
		"linked directory":  {{Name: "a", Type: Dir, Link: Link{Count: 2}}},
		"negative total":    {{Name: "a", Type: Dir, Below: Totals{Files: -1}}},
		"duplicate xattr":   {{Name: "a", Type: FIFO, Xattrs: []Xattr{{"k", ""}, {"k", ""}}}},
		"nameless xattr":    {{Name: "a", Type: FIFO, Xattrs: []Xattr{{"", "v"}}}},
		"large xattr":       {{Name: "a", Type: FIFO, Xattrs: []Xattr{{"k", strings.Repeat("v", MaxXattrBytes)}}}},
		"holes beyond size": {{Name: "a", Type: File, HoleBytes: 1}},
		"empty extent":      fileOf(Extent{Kind: Hole}),
		"unknown extent":    fileOf(Extent{Kind: Indirect + 1, Size: 1}),
		"large chunk":       fileOf(Extent{Kind: Chunk, Size: store.MaxChunkSize + 1}),
		"far slice":         fileOf(Extent{Kind: Slice, Size: 1, Offset: store.MaxChunkSize + 1}),
		"size overflows":    fileOf(hole, hole),
		"many extents":      fileOf(distinctExtents(maxInline + 1)...),
	} {
		nodes := newShelf()
		if err := readAll(t, nodes, nodes.raw(encode(Node{Entries: entries}))); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%s: reading gives %v", name, err)
		}
		var err error
		w := NewDirWriter(nodes)
		for i := range entries {
			err = errors.Join(err, w.Add(&entries[i]))
		}
		if err == nil {
			t.Errorf("%s: it is written", name)
		}
	}
	if NewDirWriter(newShelf()).Add(&Entry{Name: "a", Type: File, Size: 1}) == nil {
		t.Error("a file is written whose extents fall short of its size")
	}
}

func TestBadStructuresAreDamage(t *testing.T) {
	nodes := newShelf()
	part := func(entries []Entry) store.ID { return nodes.raw(encode(Node{Entries: entries})) }
	parts := func(children ...Child) store.ID { return nodes.raw(encode(Node{Children: children})) }
	indirect := func(x Extent) Extent {
		return Extent{Kind: Indirect, ID: nodes.raw(encode(Node{Extents: []Extent{x}})), Size: x.Size}
	}
	ten := indirect(Extent{Kind: Hole, Size: 10})
	tallDir, tallFile := part(fifos("a")), ten
	for range maxHeight {
		tallDir, tallFile = parts(Child{"a", tallDir}), indirect(tallFile)
	}
	for name, tree := range map[string]store.ID{
		"overlapping parts":    parts(Child{"a", part(fifos("a", "c"))}, Child{"b", part(fifos("b"))}),
		"name in two parts":    parts(Child{"a", part(fifos("a", "b"))}, Child{"b", part(fifos("b"))}),
		"overlap further down": parts(Child{"a", parts(Child{"a", part(fifos("a", "c"))})}, Child{"b", part(fifos("b"))}),
		"wrong first name":     parts(Child{"b", part(fifos("a"))}),
		"empty part":           parts(Child{"a", part(nil)}),
		"missing part":         parts(Child{"a", filled(1)}),
		"file as directory":    ten.ID,
		"directory as file":    part(fileOf(Extent{Kind: Indirect, ID: part(nil), Size: 1})),
		"claims too much":      part(fileOf(Extent{Kind: Indirect, ID: ten.ID, Size: 11})),
		"claims too little":    part(fileOf(Extent{Kind: Indirect, ID: ten.ID, Size: 9})),
		"tall directory":       tallDir,
		"tall file":            part(fileOf(tallFile)),
		"too many items":       part(numbered(maxNodeItems + 1)),
		"unknown kind":         nodes.raw([]byte{kindExtents + 1}),
		"no children":          nodes.raw([]byte{kindChildren}),
		"padded number":        nodes.raw([]byte{0x81, 0}),
		"huge length":          nodes.raw(appendNumbers([]byte{kindEntries}, int64(math.MaxInt64))),
	} {
		if err := readAll(t, nodes, tree); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDepthLimit(t *testing.T) {
	nodes := newShelf()
	dir := nodes.dir(t)
	for range MaxDepth {
		dir = nodes.dir(t, *dir)
	}
	visit := func(store.Class, store.ID) (bool, error) { return true, nil }
	must(t, errors.Join(readAll(t, nodes, dir.Tree), Visit(t.Context(), nodes, dir, visit)))
	dir = nodes.dir(t, *dir)
	for _, err := range []error{readAll(t, nodes, dir.Tree), Visit(t.Context(), nodes, dir, visit)} {
		if !errors.Is(err, store.ErrDamaged) {
			t.Errorf("one level deeper: got %v", err)
		}
	}
}

func TestCutRecordsAreDamage(t *testing.T) {
	record, node := unhex(t, goldenRecord), unhex(t, goldenNodes[1].hex)
	for n := range record {
		if _, err := ParseSnapshot(store.Record{Data: record[:n]}); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%d bytes of a snapshot: got %v", n, err)
		}
	}
	if _, err := ParseSnapshot(store.Record{Data: append(record, 0)}); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("a snapshot with a byte more: got %v", err)
	}
	for n := 2; n < len(node); n++ {
		if _, err := parseNode(node[:n]); err == nil {
			t.Errorf("%d bytes of a node parse", n)
		}
	}
}

func TestExtentMustFitItsChunk(t *testing.T) {
	chunk := []byte("abcd")
	if got, err := (Extent{Kind: Slice, Offset: 1, Size: 3}).In(chunk); err != nil || string(got) != "bcd" {
		t.Errorf("got %q, %v", got, err)
	}
	for _, x := range []Extent{{Kind: Chunk, Size: 3}, {Kind: Chunk, Size: 5}, {Kind: Slice, Offset: 2, Size: 3}, {Kind: Hole, Size: 4}} {
		if _, err := x.In(chunk); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("%+v: got %v", x, err)
		}
	}
}
