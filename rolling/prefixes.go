package rolling

import "math/bits"

const (
	// maxWindow bounds the head of a needle, and so the overlap between batches.
	maxWindow = 64
	// batchSize is the number of offsets searched at a time.
	batchSize = 2048
)

// A fraction stands for the residue r as r/p, rounded up to 64 binary places, so that arithmetic
// modulo a prime p below 2^31 needs no division.
//
// A sum of fractions times integers sheds its whole part by overflow, and p times what is left is
// the residue of the sum, plus an error. While the integers add up to less than 2^33, the error is
// below p·2^33/2^64 < 1, and rounding down removes it.
type fraction uint64

func (h Hasher) fraction(r uint64) fraction {
	q, _ := bits.Div64(r, h.prime-1, h.prime)
	return fraction(q)
}

func (f fraction) residue(prime uint64) uint32 {
	r, _ := bits.Mul64(uint64(f), prime)
	return uint32(r)
}

// A batch has room for the fingerprints of all prefixes of the bytes under batchSize windows.
type batch [batchSize + maxWindow]uint32

// A prefixHasher fingerprints every prefix of a string. A window of any size then costs one
// [Hasher.DropPrefix], so needles of all lengths share this work.
type prefixHasher struct {
	prime  uint64
	powers [5]fraction // of the base
}

func newPrefixHasher(h Hasher) prefixHasher {
	p := prefixHasher{prime: h.prime}
	for n := range p.powers {
		p.powers[n] = h.fraction(h.power(uint64(n)))
	}
	return p
}

// sums returns, in dst, the fingerprints of data[:0], data[:1] and so on, as far as there is room.
func (p *prefixHasher) sums(dst *batch, data []byte) []uint32 {
	data = data[:min(len(data), len(dst)-1)]
	prime, a := p.prime, &p.powers
	var f uint32
	i := 0
	// Each append must wait for the one before. Every fourth prefix is therefore computed from the
	// fourth before it, and the three between them overlap with the next steps.
	for ; i+4 <= len(data); i += 4 {
		in, out := (*[4]byte)(data[i:i+4]), (*[4]uint32)(dst[i:i+4])
		b0, b1, b2, b3 := fraction(in[0]), fraction(in[1]), fraction(in[2]), fraction(in[3])
		out[0] = f
		out[1] = (fraction(f)*a[1] + b0*a[0]).residue(prime)
		out[2] = (fraction(out[1])*a[1] + b1*a[0]).residue(prime)
		out[3] = (fraction(out[2])*a[1] + b2*a[0]).residue(prime)
		f = (fraction(f)*a[4] + (b0*a[3] + b1*a[2] + b2*a[1] + b3*a[0])).residue(prime)
	}
	for ; i < len(data); i++ {
		dst[i] = f
		f = (fraction(f)*a[1] + fraction(data[i])*a[0]).residue(prime)
	}
	dst[i] = f
	return dst[:i+1]
}
