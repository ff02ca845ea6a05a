package chunker

import "io"

// A Reader splits the stream of an [io.Reader], in a buffer that it allocates once.
type Reader struct {
	chunker *Chunker
	src     io.Reader
	err     error // what src returned last; it is reported after the spans before it

	buf        []byte
	start, end int    // buf[start:end] has been read and not yet returned
	spans      []Span // spans[next:] tile the front of it
	next       int
}

// NewReader returns a Reader of src, which may be a tar archive.
func NewReader(src io.Reader, p Params) (*Reader, error) {
	c, err := New(p)
	if err != nil {
		return nil, err
	}
	return &Reader{chunker: c, src: src, buf: make([]byte, max(2*p.MaxTail(), 512<<10))}, nil
}

// Reset starts on a new stream, and keeps the buffer.
func (r *Reader) Reset(src io.Reader) {
	r.chunker.Reset()
	*r = Reader{chunker: r.chunker, src: src, buf: r.buf, spans: r.spans[:0]}
}

// Next returns the next span and its bytes, which are valid until the next call. After the last
// span it returns [io.EOF]. If the source fails, Next returns its error, and never passes off the
// bytes before the failure as a last chunk.
func (r *Reader) Next() (Span, []byte, error) {
	for r.next == len(r.spans) {
		if r.err != nil {
			return Span{}, nil, r.err
		}
		r.fill()
		r.spans, _ = r.chunker.Split(r.spans[:0], r.buf[r.start:r.end], r.err == io.EOF) //nolint:errorlint // a wrapped EOF is a failure
		r.next = 0
	}
	s := r.spans[r.next]
	r.next++
	r.start += s.Len
	return s, r.buf[r.start-s.Len : r.start : r.start], nil
}

// fill reads at least one more byte, or sets r.err.
func (r *Reader) fill() {
	if r.end == len(r.buf) {
		r.start, r.end = 0, copy(r.buf, r.buf[r.start:])
	}
	const maxEmptyReads = 100
	for range maxEmptyReads {
		var n int
		n, r.err = r.src.Read(r.buf[r.end:])
		r.end += n
		if n > 0 || r.err != nil {
			return
		}
	}
	r.err = io.ErrNoProgress
}
