package seal

import (
	"math/bits"
	"slices"
)

// Pad appends to dst the random bytes that bring a payload of the given size to its Padmé size
// (Nikitin et al., PETS 2019), which shows only about log log size bits of it. Without encryption
// there is nothing to hide, and it appends nothing.
func (c Cipher) Pad(dst []byte, size int64) []byte {
	if c.clear {
		return dst
	}
	n := int(padme(size) - size)
	dst = slices.Grow(dst, n)
	fill(dst[len(dst) : len(dst)+n])
	return dst[:len(dst)+n]
}

func padme(size int64) int64 {
	if size < 2 {
		return size
	}
	exponent := bits.Len64(uint64(size)) - 1
	mask := int64(1)<<(exponent-bits.Len(uint(exponent))) - 1
	return (size + mask) &^ mask
}
