package chunker

const (
	// maxDepth is the most archives, one inside another, that are cut at their members.
	maxDepth = 4
	// lookahead covers a header and the first block of its member, which may start an archive.
	lookahead = 2 * blockSize
)

// enter begins a file that occupies the stream from start to end, and whose first bytes are head.
// It reports whether the file is an archive.
func (c *Chunker) enter(head []byte, start, end int64) bool {
	if c.depth < maxDepth && end-start >= blockSize && len(head) >= blockSize {
		if _, ok := (*block)(head).size(); ok {
			c.archives[c.depth] = archive{end: end, paxSize: noSize}
			c.depth++
			return true
		}
	}
	c.contentEnd = end
	return false
}

// gather returns the span of padding and headers that starts data. It returns the zero Span if that
// depends on bytes yet to come, and an empty Gather span if data starts with plain data after all.
func (c *Chunker) gather(data []byte, final bool) Span {
	a := &c.archives[c.depth-1]
	if left := a.end - c.pos; int64(len(data)) >= left {
		data, final = data[:left], true
	}
	for {
		rest := data[c.held:]
		if len(rest) < lookahead && !final {
			return Span{}
		}
		kind := filler
		switch {
		case a.padding > 0:
			c.held += min(a.padding, len(rest))
			a.padding = 0
		case len(rest) < blockSize:
			kind = junk
		default:
			if kind = a.read((*block)(rest)); kind != junk {
				c.held += blockSize
			}
		}
		if kind == junk {
			c.contentEnd = a.end
			return Span{Len: c.held, Gather: true, Close: true}
		}

		s := Span{Len: c.held, Gather: true, Close: c.gathered+c.held > c.params.Max()-blockSize}
		if kind == member {
			m := a.takeMember()
			s.Close = s.Close || c.closesAfter(m)
			if m.size > 0 {
				start := c.pos + int64(c.held)
				nested := c.enter(data[c.held:], start, start+min(m.size, a.end-start))
				s.Close = s.Close || nested
				return s
			}
		}
		if s.Close {
			return s
		}
	}
}

// closesAfter reports whether the gathered chunk ends with the headers of m. The choice rests on
// the name, which outlasts edits and new times, and its odds grow with the bytes that m adds, so
// that chunks come to about Average bytes in every tar format.
func (c *Chunker) closesAfter(m entry) bool {
	if c.gathered+c.held < c.params.min() {
		return false
	}
	weight := uint64(m.blocks) * blockSize
	if m.size > 0 {
		weight += blockSize / 2 // the mean padding; the true one would change with the size
	}
	return m.name.draw(c.params.Base)%uint64(c.params.Average-c.params.min()) < weight
}
