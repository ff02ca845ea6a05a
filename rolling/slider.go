package rolling

import "math/bits"

const (
	// maxWindow bounds the head of a needle, and so the cost of starting a window.
	maxWindow = 64
	// batchSize is the number of windows fingerprinted at a time.
	batchSize = 2048
)

// A batch holds the fingerprints of consecutive windows.
type batch [batchSize]uint32

// A slider is a [Window] for primes below 2^31 that does not divide.
//
// It holds each multiplier m as the fraction m/p, rounded up to 64 binary places. The sum of
// products x/p then sheds its whole part by overflow, and p times what is left is x mod p plus an
// error. The error is below p·(p + 510)/2^64 < 1, so rounding down removes it.
type slider struct {
	size             int
	prime            uint64
	base, leave, one uint64
}

func newSlider(h Hasher, size int) slider {
	fraction := func(m uint64) uint64 {
		q, _ := bits.Div64(m, h.prime-1, h.prime)
		return q
	}
	return slider{size, h.prime, fraction(h.base), fraction(h.Window(uint64(size)).leave), fraction(1)}
}

func (s *slider) slide(f uint64, out, in byte) uint64 {
	f, _ = bits.Mul64(f*s.base+(uint64(out)*s.leave+uint64(in)*s.one), s.prime)
	return f
}

// sums returns, in dst, the fingerprints of the windows that start in the first batchSize bytes of
// data and fit in it.
func (s *slider) sums(dst *batch, data []byte) []uint32 {
	if len(data) >= batchSize+s.size {
		s.fill(dst, data)
		return dst[:]
	}
	if len(data) < s.size {
		return nil
	}
	var f uint64
	for _, in := range data[:s.size] {
		f = s.slide(f, 0, in)
	}
	dst[0] = uint32(f)
	for i, in := range data[s.size:] {
		f = s.slide(f, data[i], in)
		dst[i+1] = uint32(f)
	}
	return dst[:len(data)-s.size+1]
}

// fill slides four windows over the quarters of a whole batch, so that their multiplications
// overlap.
func (s *slider) fill(dst *batch, data []byte) {
	const q = batchSize / 4
	out, in := (*[batchSize]byte)(data), (*[batchSize]byte)(data[s.size:])
	var f0, f1, f2, f3 uint64
	for i := range min(s.size, maxWindow) {
		f0 = s.slide(f0, 0, out[i])
		f1 = s.slide(f1, 0, out[i+q])
		f2 = s.slide(f2, 0, out[i+2*q])
		f3 = s.slide(f3, 0, out[i+3*q])
	}
	for i := range q {
		dst[i], dst[i+q], dst[i+2*q], dst[i+3*q] = uint32(f0), uint32(f1), uint32(f2), uint32(f3)
		f0 = s.slide(f0, out[i], in[i])
		f1 = s.slide(f1, out[i+q], in[i+q])
		f2 = s.slide(f2, out[i+2*q], in[i+2*q])
		f3 = s.slide(f3, out[i+3*q], in[i+3*q])
	}
}
