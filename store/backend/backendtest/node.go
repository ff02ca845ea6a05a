package backendtest

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// A node is a file or a directory.
type node struct {
	id      int // in order of creation
	modTime time.Time

	data     []byte // only ever appended to, so copies can share it
	synced   int    // the length of the durable prefix
	unlinked bool

	entries map[string]*node // nil for a file
	durable map[string]*node // the entries as of the last sync
	pending []change         // since then
}

// A change to a directory is atomic. It removes the name from, and gives node the name to. Either
// name may be empty.
type change struct {
	from, to string
	node     *node
}

func newDirectory() *node { return &node{entries: map[string]*node{}, durable: map[string]*node{}} }

func (c change) apply(entries map[string]*node) {
	delete(entries, c.from)
	if c.to != "" {
		entries[c.to] = c.node
	}
}

func (n *node) change(c change) {
	c.apply(n.entries)
	n.pending = append(n.pending, c)
}

func (n *node) sync() {
	for _, c := range n.pending {
		c.apply(n.durable)
	}
	n.pending, n.synced = nil, len(n.data)
}

func (n *node) size() int64 {
	size := int64(len(n.data))
	for _, child := range n.entries {
		size += child.size()
	}
	return size
}

// survivor returns what a power cut leaves of n. With no luck, that is only what was synced.
func (n *node) survivor(luck *rand.Rand) *node {
	left := &node{id: n.id, modTime: n.modTime, data: slices.Clip(n.data[:n.synced])}
	if unsynced := len(n.data) - n.synced; luck != nil && unsynced > 0 {
		kept := luck.IntN(unsynced + 1)
		zeros := make([]byte, luck.IntN(2)*(unsynced-kept))
		left.data = slices.Concat(n.data[:n.synced+kept], zeros)
	}
	left.synced = len(left.data)
	if n.entries == nil {
		return left
	}
	left.entries = maps.Clone(n.durable)
	for _, c := range n.pending {
		if luck != nil && luck.IntN(2) == 0 {
			c.apply(left.entries)
		}
	}
	// Temporary names are random, so an order by name would not repeat for a seed.
	byAge := func(x, y string) int { return left.entries[x].id - left.entries[y].id }
	for _, name := range slices.SortedFunc(maps.Keys(left.entries), byAge) {
		left.entries[name] = left.entries[name].survivor(luck)
	}
	left.durable = maps.Clone(left.entries)
	return left
}

func (n *node) clone(copies map[*node]*node) *node {
	if n == nil || copies[n] != nil {
		return copies[n]
	}
	c := *n
	copies[n] = &c
	c.data = slices.Clip(n.data)
	c.entries, c.durable, c.pending = maps.Clone(n.entries), maps.Clone(n.durable), slices.Clone(n.pending)
	for _, entries := range []map[string]*node{c.entries, c.durable} {
		for name, child := range entries {
			entries[name] = child.clone(copies)
		}
	}
	for i := range c.pending {
		c.pending[i].node = c.pending[i].node.clone(copies)
	}
	return &c
}

func (n *node) info(name string) fs.FileInfo {
	if n.entries != nil {
		return fileInfo{name, 0, fs.ModeDir | 0o700, n.modTime}
	}
	return fileInfo{name, int64(len(n.data)), 0o600, n.modTime}
}

type fileInfo struct {
	name    string
	size    int64
	mode    fs.FileMode
	modTime time.Time
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.size }
func (i fileInfo) Mode() fs.FileMode  { return i.mode }
func (i fileInfo) ModTime() time.Time { return i.modTime }
func (i fileInfo) IsDir() bool        { return i.mode.IsDir() }
func (i fileInfo) Sys() any           { return nil }
