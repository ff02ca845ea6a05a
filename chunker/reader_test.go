package chunker

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"
)

func newReader(tb testing.TB, src io.Reader, p Params) *Reader {
	tb.Helper()
	r, err := NewReader(src, p)
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

func drain(r *Reader) (spans []Span, data []byte, err error) {
	for {
		s, b, err := r.Next()
		if err != nil {
			return spans, data, err
		}
		spans, data = append(spans, s), append(data, b...)
	}
}

func TestReaderAgreesWithSplit(t *testing.T) {
	large := randomBytes(1, 700_000)
	r := newReader(t, nil, small)
	for _, data := range [][]byte{nil, large, makeTar(t, tar.FormatPAX, append(sampleFiles(), file{"large", large})...)} {
		for _, wrap := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
			r.Reset(wrap(bytes.NewReader(data)))
			spans, got, err := drain(r)
			if !errors.Is(err, io.EOF) || !bytes.Equal(got, data) || !slices.Equal(spans, split(t, small, data)) {
				t.Errorf("%d bytes came back as %d in %d spans, then %v", len(data), len(got), len(spans), err)
			}
		}
	}
}

type stuckReader struct{}

func (stuckReader) Read([]byte) (int, error) { return 0, nil }

func TestReaderReportsFailure(t *testing.T) {
	data := randomBytes(1, 50_000)
	whole := split(t, small, data)
	for want, src := range map[error]io.Reader{
		io.ErrUnexpectedEOF: iotest.ErrReader(io.ErrUnexpectedEOF),
		io.ErrNoProgress:    stuckReader{},
	} {
		spans, _, err := drain(newReader(t, io.MultiReader(bytes.NewReader(data), src), small))
		if !errors.Is(err, want) || !slices.Equal(spans, whole[:len(whole)-1]) {
			t.Errorf("got %d of %d spans and %v, want all but the last and %v", len(spans), len(whole), err, want)
		}
	}
}

func TestNoAllocations(t *testing.T) {
	data := makeTar(t, tar.FormatPAX, append(sampleFiles(), file{"large", randomBytes(1, 700_000)})...)
	src := bytes.NewReader(nil)
	r := newReader(t, src, small)
	if n := testing.AllocsPerRun(3, func() {
		src.Reset(data)
		r.Reset(src)
		for err := error(nil); err == nil; {
			_, _, err = r.Next()
		}
	}); n != 0 {
		t.Errorf("%v allocations a stream", n)
	}
}
