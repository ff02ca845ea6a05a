package rolling

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
)

// A Match is one occurrence of a needle.
type Match struct {
	Offset int // of its first byte in the data
	Needle int // its index in the list given to NewSearcher
}

// A Searcher finds many fixed strings at once, by the method of Rabin and Karp. Fingerprints only
// say where to look: every match is confirmed by comparing bytes. It is safe for concurrent use.
//
// The data is fingerprinted once. Needles whose lengths are within a factor of two then share one
// filter probe at each offset, as do all those of 32 bytes or more: six probes at most, however
// many needles or lengths there are.
type Searcher struct {
	hasher  prefixHasher
	classes []*class
}

// longNeedle is the length from which a window is selective enough for any longer needle.
const longNeedle = 32

// NewSearcher returns a Searcher for copies of the needles, none of which may be empty. It draws
// its prime and base at random, so no data can be prepared to collide with the needles.
func NewSearcher(needles [][]byte) (*Searcher, error) {
	var prime uint64
	for !isPrime(prime) {
		prime = 1<<30 | rand.Uint64N(1<<30) | 1
	}
	return newSearcher(needles, Hasher{prime, 1 + rand.Uint64N(prime-1)})
}

func newSearcher(texts [][]byte, h Hasher) (*Searcher, error) {
	needles := make([]needle, len(texts))
	for i, text := range texts {
		if len(text) == 0 {
			return nil, fmt.Errorf("search string %d of %d is empty", i+1, len(texts))
		}
		needles[i] = needle{text: bytes.Clone(text), index: i}
	}
	slices.SortFunc(needles, func(a, b needle) int { return cmp.Compare(len(a.text), len(b.text)) })

	s := &Searcher{hasher: newPrefixHasher(h)}
	for len(needles) > 0 {
		shortest := len(needles[0].text)
		n := slices.IndexFunc(needles, func(n needle) bool { return len(n.text) >= 2*shortest })
		if n < 0 || shortest >= longNeedle {
			n = len(needles)
		}
		s.classes = append(s.classes, newClass(needles[:n], min(shortest, maxWindow), h))
		needles = needles[n:]
	}
	return s, nil
}

// All yields every occurrence of every needle in data, overlapping ones too. They come in order of
// offset; at one offset, longer needles come first, and equal needles in the order given.
func (s *Searcher) All(data []byte) iter.Seq[Match] {
	return func(yield func(Match) bool) {
		var (
			scratch batch
			hits    []hit
		)
		for at := 0; at < len(data); at += batchSize {
			hits = hits[:0]
			var prefixes []uint32
			for _, c := range s.classes {
				if c.few != nil {
					hits = c.searchFew(hits, data[at:])
					continue
				}
				if prefixes == nil {
					prefixes = s.hasher.sums(&scratch, data[at:])
				}
				hits = c.search(hits, data[at:], prefixes)
			}
			slices.SortFunc(hits, func(a, b hit) int {
				return cmp.Or(a.offset-b.offset, len(b.longest.text)-len(a.longest.text))
			})
			for _, h := range hits {
				for n := h.longest; n != nil; n = n.prefix {
					if !yield(Match{at + h.offset, n.index}) {
						return
					}
				}
			}
		}
	}
}
