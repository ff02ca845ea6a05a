package manifest

import (
	"context"
	"errors"
	"fmt"

	"peel/store"
)

// A node is one byte for its kind, and then its items to the end:
//
//	1  (name, entry)…   a directory's entries, or some of them, in ascending order of name
//	2  (name, ID)…      the nodes under it in a directory, each with the first name in it
//	3  extent…          a file's extents, or some of them
const (
	kindEntries = 1 + iota
	kindChildren
	kindExtents
)

// A Node is one manifest chunk. At most one of its lists has items, and only the node of an empty
// directory has none. Most callers want [ReadDir] or [Extents] instead.
type Node struct {
	Entries  []Entry
	Children []Child
	Extents  []Extent

	size int64 // of the Extents
}

// A Child is the part of a directory that starts at the name First.
type Child struct {
	First string
	ID    store.ID
}

// ReadNode reads and decodes a node.
func ReadNode(ctx context.Context, src Source, id store.ID) (*Node, error) {
	if err := ctx.Err(); err != nil {
		return nil, context.Cause(ctx)
	}
	data, err := src.Get(ctx, store.Manifest, id)
	if err != nil {
		return nil, err
	}
	node, err := parseNode(data)
	if errors.Is(err, store.ErrNewerFormat) {
		return nil, err
	} else if err != nil {
		return nil, malformed("node "+id.Short(), err)
	}
	return node, nil
}

func parseNode(data []byte) (*Node, error) {
	d, n := &decoder{data: data}, new(Node)
	kind := d.upTo(kindExtents)
	d.require(kind == kindEntries || kind > 0 && d.more(), "it is empty")
	if kind == kindEntries && d.more() {
		const typicalEntry = 80 // bytes; growing the slice would cost more than decoding
		n.Entries = make([]Entry, 0, min(len(data)/typicalEntry+1, maxItems))
	}
	previous := ""
	name := func() string {
		name := d.string()
		if err := CheckName(name); err != nil {
			d.fail(err)
		}
		d.require(name > previous, "its names are out of order")
		previous = name
		return name
	}
	for items := 0; d.more(); items++ {
		if items == maxNodeItems {
			return nil, fmt.Errorf("it has more than %d items", maxNodeItems)
		}
		switch kind {
		case kindEntries:
			n.Entries = append(n.Entries, Entry{Name: name()})
			d.entry(&n.Entries[items])
		case kindChildren:
			n.Children = append(n.Children, Child{name(), d.id()})
		case kindExtents:
			n.Extents = append(n.Extents, d.extent(&n.size))
		}
	}
	return n, d.err
}

// readDirNode reads a node that must be part of a directory.
func readDirNode(ctx context.Context, src Source, id store.ID, height int) (*Node, error) {
	if height == 0 {
		return nil, malformed("a directory", errTooHigh)
	}
	node, err := ReadNode(ctx, src, id)
	if err == nil && node.Extents != nil {
		return nil, malformed("a directory", fmt.Errorf("node %s belongs to a file", id.Short()))
	}
	return node, err
}
