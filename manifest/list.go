package manifest

import (
	"hash/crc32"
	"slices"

	"peel/store"
)

// A node ends after an item whose hash says so, which one in cutOdds does, or when it grows too large.
const (
	cutOdds  = 128
	minItems = 32
	maxItems = 1024
	maxBytes = 256 << 10
)

// A list writes the nodes of one directory or one file, from the bottom up. It holds one unfinished
// node for each level.
type list struct {
	sink    Sink
	extents bool // it is a file's
	levels  []level
}

type level struct {
	node  []byte
	items int
	first string // name, in a directory
	size  int64  // of the extents, in a file
}

// An item is an entry, a child or an extent.
type item struct {
	encoded []byte
	name    string
	size    int64
	cut     bool
}

func (l *list) kind(height int) byte {
	switch {
	case l.extents:
		return kindExtents
	case height == 0:
		return kindEntries
	default:
		return kindChildren
	}
}

// cutsAtName hashes a name, and not the whole entry, so that changing a file moves no cut.
func cutsAtName(name string, height int) bool {
	sum := crc32.Update(uint32(height), crc32.IEEETable, []byte(name))
	return sum*0x9E3779B1>>16%cutOdds == 0 // a CRC is linear, and names often count up
}

func (l *list) add(height int, it item) error {
	if height == len(l.levels) {
		l.levels = append(l.levels, level{})
	}
	v := &l.levels[height]
	if v.items == 0 {
		*v = level{node: append(v.node[:0], l.kind(height)), first: it.name}
	}
	v.node = append(v.node, it.encoded...)
	v.items++
	v.size += it.size
	if it.cut && v.items >= minItems || v.items == maxItems || len(v.node) >= maxBytes {
		return l.raise(height)
	}
	return nil
}

// put stores the node of a level, and leaves the level empty.
func (l *list) put(height int) (store.ID, error) {
	var ids [1]store.ID
	l.levels[height].items = 0
	err := l.sink.Put(store.Manifest, ids[:], [][]byte{l.levels[height].node})
	return ids[0], err
}

// raise stores the node of a level, and adds it to the level above.
func (l *list) raise(height int) error {
	id, err := l.put(height)
	if err != nil {
		return err
	}
	v := l.levels[height]
	if l.extents {
		return l.add(height+1, extentItem(Extent{Kind: Indirect, ID: id, Size: v.size}, nil))
	}
	encoded := append(appendString(nil, v.first), id[:]...)
	return l.add(height+1, item{encoded: encoded, name: v.first, cut: cutsAtName(v.first, height+1)})
}

func extentItem(x Extent, buf []byte) item {
	// Many slices in a row have the same ID, so they have no say.
	cut := (x.Kind == Chunk || x.Kind == Indirect) && x.ID[0]%cutOdds == 0
	return item{encoded: appendExtent(buf, x), size: x.Size, cut: cut}
}

// collapse raises every level but the top one, and returns the height of that.
func (l *list) collapse() (int, error) {
	for height := 0; ; height++ {
		if height == len(l.levels)-1 {
			return height, nil
		}
		if l.levels[height].items > 0 {
			if err := l.raise(height); err != nil {
				return 0, err
			}
		}
	}
}

func (l *list) clone() list {
	c := *l
	c.levels = slices.Clone(l.levels)
	for i := range c.levels {
		c.levels[i].node = slices.Clone(c.levels[i].node)
	}
	return c
}
