// Package digest computes SHA-256 fingerprints, one at a time or in batches.
package digest

import sha256 "github.com/minio/sha256-simd"

// Sum returns the SHA-256 of msg.
func Sum(msg []byte) (sum [32]byte) {
	h := sha256.New()
	h.Write(msg)
	h.Sum(sum[:0])
	return sum
}

// SumAll sets sums[i] to the SHA-256 of msgs[i]. It is safe for concurrent use.
func SumAll[D ~[32]byte](sums []D, msgs [][]byte) {
	for i, msg := range msgs {
		sums[i] = Sum(msg)
	}
}
