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

// A class is a set of needles that are sought by their heads: their first window bytes.
type class struct {
	window int

	// A class with few heads lists the needles of each, and needs no fingerprints.
	few [][]needle

	prime      uint64
	one, leave fraction            // 1 and −base^window
	filter     []uint64            // bits for each head, placed by its fraction
	groups     map[uint32][]needle // a sorted run that holds all needles whose head has this fingerprint
}

const (
	// fewHeads is the most heads for which a bytes.Index of each beats one pass of fingerprints.
	fewHeads = 3
	// A filter has this many bits a head, so under 1% of windows reach the map, up to 16 MiB.
	filterBitsPerHead = 128
	minFilterLog      = 17
	maxFilterLog      = 27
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

	c := &class{window: window}
	if heads <= fewHeads {
		for i := range heads {
			c.few = append(c.few, needles[starts[i]:starts[i+1]])
		}
		return c
	}
	c.prime, c.one, c.leave = h.prime, h.fraction(1), h.fraction(h.Window(uint64(window)).leave)
	size := min(max(heads*filterBitsPerHead, 1<<minFilterLog), 1<<maxFilterLog)
	c.filter = make([]uint64, 1<<bits.Len(uint(size-1))/64)
	c.groups = make(map[uint32][]needle, heads)
	first := make(map[uint32]int, heads)
	for i, start := range starts[:heads] {
		f := uint32(h.Sum(needles[start].text[:window]))
		// A window's fraction errs upwards by less than 2^−32, so it falls on one of two bits.
		for _, m := range [...]fraction{h.fraction(uint64(f)), h.fraction(uint64(f)) + 1<<32} {
			word, bit := filterPlace(m, len(c.filter))
			c.filter[word] |= bit
		}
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

// filterPlace returns where m falls in a filter whose length is a power of two.
func filterPlace(m fraction, words int) (word int, bit uint64) {
	n := uint64(m) >> (64 - maxFilterLog)
	return int(n/64) & (words - 1), 1 << (n % 64)
}

// searchFew appends the hits that start in the first batchSize bytes of data.
func (c *class) searchFew(hits []hit, data []byte) []hit {
	heads := data[:min(len(data), batchSize+c.window-1)]
	for _, group := range c.few {
		for at := 0; ; at++ {
			i := bytes.Index(heads[at:], group[0].text[:c.window])
			if i < 0 {
				break
			}
			at += i
			hits = confirm(hits, group, data, at)
		}
	}
	return hits
}

// search is searchFew for a class of many heads, given the fingerprints of the prefixes of data.
func (c *class) search(hits []hit, data []byte, prefixes []uint32) []hit {
	if len(prefixes) <= c.window {
		return hits
	}
	ends := prefixes[c.window:min(len(prefixes), batchSize+c.window)]
	for at := 0; ; at++ {
		n, m := c.skip(prefixes[at:], ends[at:])
		if at += n; at == len(ends) {
			return hits
		}
		hits = confirm(hits, c.groups[m.residue(c.prime)], data, at)
	}
}

// skip returns the index and the fingerprint of the first window that passes the filter, or
// len(ends). Window i is what remains of the prefix ends[i] without the prefix starts[i].
//
//go:noinline
func (c *class) skip(starts, ends []uint32) (int, fraction) {
	// Kept apart from its caller, this loop has everything in registers.
	filter, one, leave := c.filter, c.one, c.leave
	starts, _ = starts[:len(ends)], filter[0]
	for i, end := range ends {
		m := fraction(end)*one + fraction(starts[i])*leave
		if word, bit := filterPlace(m, len(filter)); filter[word]&bit != 0 {
			return i, m
		}
	}
	return len(ends), 0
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
