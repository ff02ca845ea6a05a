package mwhc

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// maxAttempts bounds the salts tried for a shard. Most attempts succeed, so only keys crafted with
// knowledge of the seed can use them up.
const maxAttempts = 256

// A solver fills the tables of shards, one after another, reusing its memory.
type solver struct {
	edges  [][3]uint32 // the cells of each record
	cells  []tally
	queue  []uint32 // cells seen with a single edge
	peeled []hinge  // in the order of removal
	values []uint64 // of each cell
	used   []uint64 // a flag for each cell, in two words a line
	slots  []uint16 // the hash table of dedupe
}

// A tally counts a cell's edges in its low half and sums their numbers in its high half. When the
// count is one, the sum names that edge.
type tally uint32

func tallyOf(edge int) tally { return tally(edge)<<16 | 1 }
func (t tally) edge() int    { return int(t >> 16) }

// single returns 1 if the cell has exactly one edge, and 0 otherwise. Peeling adds it to the length
// of the queue, because a branch on it would often be mispredicted.
func (t tally) single() int {
	if uint16(t) == 1 {
		return 1
	}
	return 0
}

// A hinge is an edge, and the cell that it had to itself when it was removed.
type hinge struct{ edge, cell uint32 }

// solve writes the table of the distinct records to body, which is zero, and returns the attempt
// that peeled. The result does not depend on the order of the records.
func (s *solver) solve(body []byte, records []record, w width) (attempt uint16, err error) {
	for attempt := range uint16(maxAttempts) {
		if s.peel(records, saltOf(attempt)) {
			s.assign(records)
			s.encode(body, w)
			return attempt, nil
		}
	}
	return 0, errCraftedKeys
}

// peel removes edges that have a cell to themselves, and reports whether that removed them all.
func (s *solver) peel(records []record, salt uint64) bool {
	third := thirdFor(len(records))
	s.edges = zeroed(s.edges, len(records))
	s.cells = zeroed(s.cells, 3*third*lineCells)
	// Counts only fall, so a cell joins the queue once at most.
	s.queue = zeroed(s.queue, len(s.cells)+1)
	edges, cells, queue := s.edges, s.cells, s.queue

	for i := range records {
		e := cellsOf(records[i].edge(salt), uint64(third))
		a, b, c := e[0], e[1], e[2]
		edges[i][0], edges[i][1], edges[i][2] = a, b, c
		cells[a] += tallyOf(i)
		cells[b] += tallyOf(i)
		cells[c] += tallyOf(i)
	}
	end := 0
	for c, t := range cells {
		queue[end] = uint32(c)
		end += t.single()
	}
	peeled := slices.Grow(s.peeled[:0], len(records))
	for next := 0; next < end; next++ {
		t := cells[queue[next]]
		if t.single() == 0 {
			continue
		}
		peeled = append(peeled, hinge{uint32(t.edge()), queue[next]})
		for _, c := range &edges[t.edge()] {
			cells[c] -= t
			queue[end] = c
			end += cells[c].single()
		}
	}
	s.peeled = peeled
	return len(peeled) == len(records)
}

// assign sets each hinge so that its edge sums to its value. It goes backwards, since an edge
// touches the hinges of those removed after it, and never of those removed before.
func (s *solver) assign(records []record) {
	s.values = zeroed(s.values, len(s.cells))
	s.used = zeroed(s.used, len(s.cells)/lineCells*2)
	values, used := s.values, s.used
	for _, h := range slices.Backward(s.peeled) {
		r, e := &records[h.edge], &s.edges[h.edge]
		values[h.cell] = r.value - r.pad() - values[e[0]] - values[e[1]] - values[e[2]]
		line, bit := h.cell/lineCells, h.cell%lineCells
		used[2*line+bit/64] |= 1 << (bit % 64)
	}
}

// encode writes the assigned table as a shard's body.
func (s *solver) encode(body []byte, w width) {
	lines, _ := w.body(len(s.peeled))
	out := packer{out: body[lines:], width: w}
	if !w.ranked() {
		for _, v := range s.values {
			out.put(v)
		}
		out.flush()
		return
	}
	rank := 0
	for line := range lines / lineSize {
		flags := s.used[2*line : 2*line+2]
		binary.LittleEndian.PutUint64(body[line*lineSize:], flags[0])
		binary.LittleEndian.PutUint64(body[line*lineSize+8:], flags[1]|uint64(rank)<<48)
		for half, word := range flags {
			for ; word != 0; word &= word - 1 {
				out.put(s.values[line*lineCells+half*64+bits.TrailingZeros64(word)])
				rank++
			}
		}
	}
	out.flush()
}

// A packer writes values end to end, lowest bit first, in whole words.
type packer struct {
	out          []byte
	width        width
	word, filled uint64
}

func (p *packer) put(v uint64) {
	v &= p.width.mask()
	p.word |= v << p.filled
	p.filled += uint64(p.width)
	if p.filled >= 64 {
		binary.LittleEndian.PutUint64(p.out, p.word)
		p.out = p.out[8:]
		p.filled -= 64
		p.word = v >> (uint64(p.width) - p.filled)
	}
}

func (p *packer) flush() {
	if p.filled > 0 {
		binary.LittleEndian.PutUint64(p.out, p.word)
	}
}

// zeroed returns n zero elements, in the memory of s if they fit.
func zeroed[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}
