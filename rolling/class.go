package rolling

import (
	"bytes"
	"cmp"
	"math/bits"
	"slices"
	"sort"
)

// A needle is one of the strings sought.
type needle struct {
	text   []byte
	index  int
	prefix *needle // the longest other needle of the class that occurs wherever this one does
}

// A hit is an offset at which a needle occurs, and with it that needle's chain of prefixes.
type hit struct {
	offset  int
	longest *needle
}

// A class is a set of needles that are sought by their heads: their first slider.size bytes.
type class struct {
	slider slider

	// A class with few heads lists the needles of each, and needs no fingerprints.
	few [][]needle

	filter []uint64            // a bit for each head, at the low bits of its fingerprint
	groups map[uint32][]needle // a run of needles that holds all whose head has this fingerprint
}

const (
	// fewHeads is the most heads for which a bytes.Index of each beats one pass of fingerprints.
	fewHeads = 3
	// A filter has this many bits a head, so under 1% of windows reach the map, up to 16 MiB.
	filterBitsPerHead = 128
	minFilterBits     = 1 << 16
	maxFilterBits     = 1 << 27
)

func newClass(needles []needle, window int, h Hasher) *class {
	// Equal needles go in falling order of index, so that a chain of prefixes has them rising.
	slices.SortFunc(needles, func(a, b needle) int { return cmp.Or(bytes.Compare(a.text, b.text), b.index-a.index) })
	var starts []int // of the needles with each head
	for i := range needles {
		n := &needles[i]
		if i > 0 {
			n.prefix = needles[i-1].longestPrefixOf(n.text)
		}
		if i == 0 || !bytes.HasPrefix(n.text, needles[i-1].text[:window]) {
			starts = append(starts, i)
		}
	}
	heads := len(starts)
	starts = append(starts, len(needles))

	c := &class{slider: newSlider(h, window)}
	if heads <= fewHeads {
		for i := range heads {
			c.few = append(c.few, needles[starts[i]:starts[i+1]])
		}
		return c
	}
	size := min(max(heads*filterBitsPerHead, minFilterBits), maxFilterBits)
	c.filter = make([]uint64, 1<<bits.Len(uint(size-1))/64)
	c.groups = make(map[uint32][]needle, heads)
	first := make(map[uint32]int, heads)
	for i, start := range starts[:heads] {
		f := uint32(h.Sum(needles[start].text[:window]))
		c.filter[int(f/64)%len(c.filter)] |= 1 << (f % 64)
		if _, collides := first[f]; !collides {
			first[f] = start
		}
		c.groups[f] = needles[first[f]:starts[i+1]]
	}
	return c
}

// longestPrefixOf returns the first needle in n's chain, n included, with which data starts.
func (n *needle) longestPrefixOf(data []byte) *needle {
	for n != nil && !bytes.HasPrefix(data, n.text) {
		n = n.prefix
	}
	return n
}

// search appends the hits that start in the first batchSize bytes of data.
func (c *class) search(hits []hit, data []byte, scratch *batch) []hit {
	window := c.slider.size
	heads := data[:min(len(data), batchSize+window-1)]
	if c.few != nil {
		for _, group := range c.few {
			for at := 0; ; at++ {
				i := bytes.Index(heads[at:], group[0].text[:window])
				if i < 0 {
					break
				}
				at += i
				hits = confirm(hits, group, data, at)
			}
		}
		return hits
	}
	sums := c.slider.sums(scratch, data)
	for at := c.skip(sums, 0); at < len(sums); at = c.skip(sums, at+1) {
		hits = confirm(hits, c.groups[sums[at]], data, at)
	}
	return hits
}

// skip returns the first index from at whose fingerprint passes the filter, or len(sums).
//
//go:noinline
func (c *class) skip(sums []uint32, at int) int {
	// Apart from its caller, this loop keeps everything in registers.
	filter := c.filter
	mask := uint(len(filter) - 1)
	for i, f := range sums[at:] {
		if filter[uint(f/64)&mask]&(1<<(f%64)) != 0 {
			return at + i
		}
	}
	return len(sums)
}

// confirm appends a hit if a needle of the sorted group occurs in data at the given offset. Every
// needle that does is a prefix of the last one that sorts no later than the data there, so needles
// with a common head cost a binary search, not a comparison each.
func confirm(hits []hit, group []needle, data []byte, at int) []hit {
	data = data[at:]
	after := sort.Search(len(group), func(i int) bool { return bytes.Compare(group[i].text, data) > 0 })
	if after > 0 {
		if n := group[after-1].longestPrefixOf(data); n != nil {
			return append(hits, hit{at, n})
		}
	}
	return hits
}
