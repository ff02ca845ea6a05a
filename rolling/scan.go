package rolling

import "fmt"

// The field and the window of a [Scanner].
const (
	// ScanPrime is the modulus, 2^31 − 1. Reducing by it takes a mask, a shift and an addition.
	ScanPrime = 1<<31 - 1
	// ScanWindow is the number of bytes under each fingerprint.
	ScanWindow = 64
	// ScanLimit is the exclusive upper bound of a Scanner's base and threshold.
	ScanLimit = 1 << 29
)

// A Scanner finds candidates: windows of [ScanWindow] bytes whose fingerprint modulo [ScanPrime]
// is among the highest few. It is safe for concurrent use.
type Scanner struct {
	base      uint64
	leave     uint64 // −base^ScanWindow, the weight that cancels the byte leaving the window
	threshold uint64
	weights   [ScanWindow]uint32 // weights[j] = base^(ScanWindow−1−j)
}

// NewScanner returns a Scanner whose candidates have a fingerprint, in the given base, of at least
// ScanPrime − threshold. A window of zeros is never a candidate.
func NewScanner(base, threshold uint32) (*Scanner, error) {
	if base < 2 || base >= ScanLimit {
		return nil, fmt.Errorf("base %d is outside 2 to %d", base, ScanLimit-1)
	}
	if threshold < 1 || threshold >= ScanLimit {
		return nil, fmt.Errorf("threshold %d is outside 1 to %d", threshold, ScanLimit-1)
	}
	s := &Scanner{base: uint64(base), threshold: uint64(threshold)}
	power := uint64(1)
	for j := ScanWindow - 1; j >= 0; j-- {
		s.weights[j] = uint32(power)
		power = power * s.base % ScanPrime
	}
	s.leave = ScanPrime - power
	return s, nil
}

// Find returns the least n for which data[n−ScanWindow:n] is a candidate, or −1 if there is none.
// The result is the same on every CPU.
func (s *Scanner) Find(data []byte) int {
	return s.find(data)
}

// fold reduces x lazily: the result is congruent to x, but may exceed the prime.
//
// With h < 2^32 and a base below 2^29, one slide gives x < 2^61 + 2^40 and so
// fold(x) ≤ ScanPrime + 2^30 + 2^9 < 2^32. Only residues up to 2^30 + 2^9 have a second form, and
// candidates lie above 2^31 − 2^29, so they can be recognised with no further reduction.
func fold(x uint64) uint64 {
	return x&ScanPrime + x>>31
}

// sum returns the fingerprint of the first window of data. Unlike Horner's rule, a dot product has
// no chain of multiplications to wait for.
func (s *Scanner) sum(data []byte) uint64 {
	var x uint64
	for j, b := range (*[ScanWindow]byte)(data) {
		x += uint64(b) * uint64(s.weights[j])
	}
	return fold(x)
}

// findSerial is Find with one window. The faster kernels leave short inputs to it.
func (s *Scanner) findSerial(data []byte) int {
	if len(data) < ScanWindow {
		return -1
	}
	base, leave, threshold := s.base, s.leave, s.threshold
	h := s.sum(data)
	if ScanPrime-1-h < threshold {
		return ScanWindow
	}
	for i, in := range data[ScanWindow:] {
		h = fold(h*base + (uint64(data[i])*leave + uint64(in)))
		if ScanPrime-1-h < threshold {
			return ScanWindow + i + 1
		}
	}
	return -1
}

// findPortable is Find with four windows that slide over the quarters of a block at once, so that
// their multiplications overlap.
func (s *Scanner) findPortable(data []byte) int {
	at := 0
	for ; len(data)-at >= ScanWindow+4*quarter; at += 4 * quarter {
		if s.anyInBlock((*[ScanWindow + 4*quarter]byte)(data[at:])) {
			break
		}
	}
	if n := s.findSerial(data[at:]); n >= 0 {
		return at + n
	}
	return -1
}

// quarter weighs the cost of starting four windows against that of scanning a block twice.
const quarter = 384

// anyInBlock reports whether a candidate starts in the first 4·quarter bytes of b.
func (s *Scanner) anyInBlock(b *[ScanWindow + 4*quarter]byte) bool {
	const q, w, top = quarter, ScanWindow, ScanPrime - 1
	h0, h1, h2, h3 := s.sum(b[:]), s.sum(b[q:]), s.sum(b[2*q:]), s.sum(b[3*q:])
	for i := range quarter {
		if t := s.threshold; top-h0 < t || top-h1 < t || top-h2 < t || top-h3 < t {
			return true
		}
		h0 = fold(h0*s.base + (uint64(b[i])*s.leave + uint64(b[i+w])))
		h1 = fold(h1*s.base + (uint64(b[i+q])*s.leave + uint64(b[i+q+w])))
		h2 = fold(h2*s.base + (uint64(b[i+2*q])*s.leave + uint64(b[i+2*q+w])))
		h3 = fold(h3*s.base + (uint64(b[i+3*q])*s.leave + uint64(b[i+3*q+w])))
	}
	return false
}
