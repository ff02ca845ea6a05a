package manifest

import (
	"context"
	"errors"
	"io/fs"
	"iter"
	"sort"
	"strings"
)

// ReadDir yields the entries of a directory, in strictly ascending order of name. For a part that
// cannot be read it yields an error, and it goes on with the next part if the caller does.
func ReadDir(ctx context.Context, src Source, dir *Entry) iter.Seq2[*Entry, error] {
	return func(yield func(*Entry, error) bool) {
		yieldEntries(ctx, src, Child{ID: dir.Tree}, "", maxHeight, yield)
	}
}

// yieldEntries yields the part of a directory that starts at c.First and ends before the name end.
// Either is empty if there is no such bound.
func yieldEntries(ctx context.Context, src Source, c Child, end string, height int, yield func(*Entry, error) bool) bool {
	node, err := readPart(ctx, src, c, end, height)
	if err != nil {
		return yield(nil, err)
	}
	for i := range node.Entries {
		if !yield(&node.Entries[i], nil) {
			return false
		}
	}
	for i, child := range node.Children {
		if !yieldEntries(ctx, src, child, node.endOf(i, end), height-1, yield) {
			return false
		}
	}
	return true
}

// endOf returns the name before which child i ends, in a node that ends before end.
func (n *Node) endOf(i int, end string) string {
	if i+1 < len(n.Children) {
		return n.Children[i+1].First
	}
	return end
}

// readPart reads a node and checks that it keeps to its bounds, so no name can come twice.
func readPart(ctx context.Context, src Source, c Child, end string, height int) (*Node, error) {
	node, err := readDirNode(ctx, src, c.ID, height)
	if err != nil {
		return nil, err
	}
	var first, last string
	if n := len(node.Entries); n > 0 {
		first, last = node.Entries[0].Name, node.Entries[n-1].Name
	} else if n := len(node.Children); n > 0 {
		first, last = node.Children[0].First, node.Children[n-1].First
	}
	if c.First != "" && first != c.First || end != "" && last >= end {
		return nil, malformed("a directory", errors.New("its parts overlap"))
	}
	return node, nil
}

// Lookup returns the entry at a path below dir. The path has slashes, and is taken literally but for
// empty elements and ".". Links are not followed. If there is no such entry, the error matches
// [fs.ErrNotExist].
func Lookup(ctx context.Context, src Source, dir *Entry, path string) (*Entry, error) {
	for name := range strings.SplitSeq(path, "/") {
		if name == "" || name == "." {
			continue
		}
		var err error
		if dir, err = lookupName(ctx, src, dir, name); err != nil {
			return nil, err
		}
		if dir == nil {
			return nil, &fs.PathError{Op: "lookup", Path: path, Err: fs.ErrNotExist}
		}
	}
	return dir, nil
}

func lookupName(ctx context.Context, src Source, dir *Entry, name string) (*Entry, error) {
	if dir.Type != Dir {
		return nil, nil
	}
	for c, end, height := (Child{ID: dir.Tree}), "", maxHeight; ; height-- {
		node, err := readPart(ctx, src, c, end, height)
		if err != nil {
			return nil, err
		}
		if i, found := sort.Find(len(node.Entries), func(i int) int { return strings.Compare(name, node.Entries[i].Name) }); found {
			entry := node.Entries[i] // a copy, so that it does not keep its neighbours in memory
			return &entry, nil
		}
		i := sort.Search(len(node.Children), func(i int) bool { return node.Children[i].First > name }) - 1
		if i < 0 {
			return nil, nil
		}
		c, end = node.Children[i], node.endOf(i, end)
	}
}
