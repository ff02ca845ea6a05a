// Package digest computes SHA-256 fingerprints, one at a time or in batches.
//
// Each round of SHA-256 waits for the one before, so a single message leaves most of a core idle.
// [SumAll] hashes several side by side, with the first of these kernels that the CPU can run:
//
//	AVX-512          16 messages
//	SHA extensions    2 messages
//	AVX2              8 messages
//
// Lone messages, and all messages on other CPUs, go to sha256-simd if there are SHA extensions, and
// otherwise to the standard library.
//
// GODEBUG=cpu.avx512f=off, cpu.avx2=off and cpu.sha=off each hide a feature. The purego build tag
// leaves only the standard library.
package digest

import (
	"crypto/sha256"
	"hash"
	"sync"

	simd "github.com/minio/sha256-simd"
)

//go:generate go run ./gen

// Sum returns the SHA-256 of msg.
func Sum(msg []byte) [32]byte {
	// Without SHA extensions, simd.Sum256 runs plain Go, where the standard library has assembly.
	if hasSHA {
		return simd.Sum256(msg)
	}
	return sha256.Sum256(msg)
}

// newHash returns the streaming form of Sum.
func newHash() hash.Hash {
	if hasSHA {
		return simd.New()
	}
	return sha256.New()
}

var batches = sync.Pool{New: func() any { return newBatch() }}

// SumAll sets sums[i] to the SHA-256 of msgs[i], and panics if sums is too short. It is safe for
// concurrent use, and does not allocate in steady state. It is fastest when no message is more than
// a sixteenth of the bytes.
func SumAll[D ~[32]byte](sums []D, msgs [][]byte) {
	if len(sums) < len(msgs) {
		panic("digest: fewer sums than messages")
	}
	for _, k := range kernels {
		if len(msgs) >= k.minLanes {
			b := batches.Get().(*batch)
			b.run(k, msgs, func(i int, sum [32]byte) { sums[i] = sum })
			batches.Put(b)
			return
		}
	}
	for i, msg := range msgs {
		sums[i] = Sum(msg)
	}
}
