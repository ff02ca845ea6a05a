// Package rolling computes polynomial fingerprints of byte strings.
//
// The fingerprint of the bytes σ_0 … σ_(n−1) is Σ σ_j·a^(n−1−j) modulo a prime p. Two different
// strings of length n have the same fingerprint for fewer than n of the p choices of the base a.
// Fingerprints are not cryptographic: whoever knows a can make them collide.
//
// A [Hasher] has the algebra: append, concatenate, drop a prefix, slide a window. A [Scanner] finds
// the places where a content-defined chunker may cut, with AVX2 or AVX-512 where the CPU has them
// and the purego build tag is not set. A [Searcher] finds many fixed strings at once.
package rolling

import (
	"fmt"
	"math/big"
	"math/bits"
)

// A Fingerprint is a residue modulo the prime of the [Hasher] that made it, and means nothing to
// another. The empty string has the fingerprint 0.
type Fingerprint uint64

// A Hasher computes fingerprints for one prime and one base. Make one with [NewHasher].
type Hasher struct {
	prime, base uint64
}

// NewHasher returns the Hasher for a prime and a base between 1 and prime − 1. The bound on
// collisions needs a prime above 255, so that different bytes are different residues.
func NewHasher(prime, base uint64) (Hasher, error) {
	if !isPrime(prime) {
		return Hasher{}, fmt.Errorf("modulus %d is not a prime", prime)
	}
	if base < 1 || base >= prime {
		return Hasher{}, fmt.Errorf("base %d is outside 1 to %d", base, prime-1)
	}
	return Hasher{prime, base}, nil
}

// isPrime is exact: ProbablyPrime makes no mistake below 2^64.
func isPrime(n uint64) bool {
	return new(big.Int).SetUint64(n).ProbablyPrime(0)
}

// Sum returns the fingerprint of data.
func (h Hasher) Sum(data []byte) Fingerprint {
	var f Fingerprint
	for _, b := range data {
		f = h.Append(f, b)
	}
	return f
}

// Append returns the fingerprint of a string followed by b, given that of the string.
func (h Hasher) Append(f Fingerprint, b byte) Fingerprint {
	return Fingerprint(h.mulAdd(uint64(f), h.base, uint64(b)))
}

// Concat returns the fingerprint of one string followed by another of rightLen bytes.
func (h Hasher) Concat(left, right Fingerprint, rightLen uint64) Fingerprint {
	return Fingerprint(h.mulAdd(uint64(left), h.power(rightLen), uint64(right)))
}

// DropPrefix returns the fingerprint of the restLen bytes that follow a prefix of a string.
func (h Hasher) DropPrefix(whole, prefix Fingerprint, restLen uint64) Fingerprint {
	return Fingerprint(h.mulAdd(uint64(prefix), h.prime-h.power(restLen), uint64(whole)))
}

// A Window slides the fingerprint of a fixed number of bytes along a string.
type Window struct {
	hasher Hasher
	leave  uint64 // −base^size
}

// Window returns the Window of size bytes.
func (h Hasher) Window(size uint64) Window {
	return Window{h, h.prime - h.power(size)}
}

// Slide returns the fingerprint of the window after out has left its front and in has joined its
// back: a·f − out·a^size + in.
func (w Window) Slide(f Fingerprint, out, in byte) Fingerprint {
	return Fingerprint(w.hasher.mulAdd(uint64(out), w.leave, uint64(w.hasher.Append(f, in))))
}

// mulAdd returns x·y + z modulo the prime.
func (h Hasher) mulAdd(x, y, z uint64) uint64 {
	hi, lo := bits.Mul64(x, y)
	lo, carry := bits.Add64(lo, z, 0)
	return bits.Rem64(hi+carry, lo, h.prime)
}

// power returns base^n.
func (h Hasher) power(n uint64) uint64 {
	result := uint64(1)
	for square := h.base; n > 0; n >>= 1 {
		if n&1 == 1 {
			result = h.mulAdd(result, square, 0)
		}
		square = h.mulAdd(square, square, 0)
	}
	return result
}
