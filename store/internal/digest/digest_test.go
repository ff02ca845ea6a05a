package digest

import (
	"crypto/sha256"
	"hash"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

var noise = sync.OnceValue(func() []byte {
	data := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
})

// A method is a way to hash a batch.
type method struct {
	name   string
	sumAll func(sums [][32]byte, msgs [][]byte)
}

func oneByOne(sum func([]byte) [32]byte) func([][32]byte, [][]byte) {
	return func(sums [][32]byte, msgs [][]byte) {
		for i, msg := range msgs {
			sums[i] = sum(msg)
		}
	}
}

func kernelMethod(name string, k kernel, single hash.Hash) method {
	b := &batch{single: single}
	return method{name, func(sums [][32]byte, msgs [][]byte) {
		b.run(k, msgs, func(i int, sum [32]byte) { sums[i] = sum })
	}}
}

// methods returns the exported functions and each kernel that this CPU can run: as it is used,
// handing over to the standard library, and with no handing over.
func methods() []method {
	ms := []method{{"Sum", oneByOne(Sum)}, {"SumAll", SumAll[[32]byte]}}
	for _, k := range kernels {
		ms = append(ms, kernelMethod(k.name, k, newHash()), kernelMethod(k.name+"+stdlib", k, sha256.New()))
		k.minLanes = 1
		ms = append(ms, kernelMethod(k.name+" alone", k, nil))
	}
	return ms
}

func check(t *testing.T, ms []method, msgs [][]byte) {
	t.Helper()
	want := make([][32]byte, len(msgs))
	oneByOne(sha256.Sum256)(want, msgs)
	for _, m := range ms {
		got := make([][32]byte, len(msgs))
		m.sumAll(got, msgs)
		for i := range got {
			if got[i] != want[i] {
				t.Errorf("%s: wrong sum for message %d of %d, of %d bytes", m.name, i, len(msgs), len(msgs[i]))
				break
			}
		}
	}
}

func TestEveryShortLength(t *testing.T) {
	ms := methods()
	all := [][]byte{nil}
	for size := range 5 * blockSize {
		same := make([][]byte, 1+size%(2*maxLanes+1))
		for i := range same {
			same[i] = noise()[size+i:][:size]
		}
		check(t, ms, same)
		all = append(all, same[0])
	}
	check(t, ms, all)
	check(t, ms, nil)
}

func mixed(rng *rand.Rand, count, maxBits int) [][]byte {
	msgs := make([][]byte, count)
	for i := range msgs {
		msgs[i] = noise()[rng.IntN(1<<20):][:rng.IntN(1<<rng.IntN(maxBits+1))]
	}
	return msgs
}

func TestMixedLengths(t *testing.T) {
	rng, ms := rand.New(rand.NewPCG(1, 2)), methods()
	for range 1000 {
		check(t, ms, mixed(rng, rng.IntN(50), 9))
	}
	for range 10 {
		check(t, ms, mixed(rng, rng.IntN(200), 18))
	}
}

func TestConcurrentUse(t *testing.T) {
	var wg sync.WaitGroup
	for seed := range uint64(8) {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(seed, 0))
			for range 20 {
				check(t, []method{{"SumAll", SumAll[[32]byte]}}, mixed(rng, 60, 14))
			}
		})
	}
	wg.Wait()
}

// countingHash counts the bytes written to a hash of the standard library or sha256-simd.
type countingHash struct {
	hash.Hash
	written int
}

func (c *countingHash) Write(p []byte) (int, error) {
	c.written += len(p)
	return c.Hash.Write(p)
}

func (c *countingHash) UnmarshalBinary(state []byte) error {
	return c.Hash.(interface{ UnmarshalBinary([]byte) error }).UnmarshalBinary(state)
}

func TestStragglerResumes(t *testing.T) {
	for _, k := range kernels {
		for _, h := range []hash.Hash{newHash(), sha256.New()} {
			msgs := [][]byte{noise()[:10000]}
			for len(msgs) < k.lanes {
				msgs = append(msgs, noise()[:10*blockSize])
			}
			single := &countingHash{Hash: h}
			check(t, []method{kernelMethod(k.name, k, single)}, msgs)
			if want := 10000 - 11*blockSize; single.written != want {
				t.Errorf("%s: %T hashed %d bytes, want %d", k.name, h, single.written, want)
			}
		}
	}
}

func TestNoAllocation(t *testing.T) {
	msgs := append(mixed(rand.New(rand.NewPCG(3, 4)), 20, 8), noise()[:2000])
	sums := make([][32]byte, len(msgs))
	for _, m := range methods() {
		// The race detector empties the pool in one run of four, so the steady state is the median.
		runs := make([]float64, 201)
		for i := range runs {
			runs[i] = testing.AllocsPerRun(1, func() { m.sumAll(sums, msgs) })
		}
		slices.Sort(runs)
		if n := runs[len(runs)/2]; n != 0 {
			t.Errorf("%s allocates %v times", m.name, n)
		}
	}
}

func TestTooFewSums(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("SumAll did not panic")
		}
	}()
	SumAll(make([][32]byte, 1, 2), make([][]byte, 2))
}
