package digest

import (
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

// BenchmarkSumAll hashes batches of 2 MiB with each kernel, beside the standard library.
// GODEBUG=cpu.sha=off gives the ratios of a CPU without SHA extensions.
func BenchmarkSumAll(b *testing.B) {
	ms := []method{{"stdlib", oneByOne(sha256.Sum256)}, {"Sum", oneByOne(Sum)}}
	for _, k := range kernels {
		ms = append(ms, kernelMethod(k.name, k, newHash()))
	}
	for _, shape := range []struct {
		name string
		size func(*rand.Rand) int
	}{
		{"32KiB", func(*rand.Rand) int { return 32 << 10 }},
		{"chunks", func(r *rand.Rand) int { return min(8<<10+int(r.ExpFloat64()*(24<<10)), 128<<10) }},
		{"files", func(r *rand.Rand) int { return 100 + int(r.ExpFloat64()*4000) }},
	} {
		var msgs [][]byte
		rng, total := rand.New(rand.NewPCG(1, 2)), 0
		for total < 2<<20 {
			size := shape.size(rng)
			msgs = append(msgs, noise()[total:][:size])
			total += size
		}
		sums := make([][32]byte, len(msgs))
		for _, m := range ms {
			b.Run(shape.name+"/"+m.name, func(b *testing.B) {
				b.SetBytes(int64(total))
				for b.Loop() {
					m.sumAll(sums, msgs)
				}
			})
		}
	}
}
