package rolling

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// polynomial is the definition, Σ σ_j·a^(n−1−j) mod p, in integers that cannot overflow.
func polynomial(prime, base uint64, data []byte) Fingerprint {
	p, a := new(big.Int).SetUint64(prime), new(big.Int).SetUint64(base)
	sum, power, term := new(big.Int), big.NewInt(1), new(big.Int)
	for j := len(data) - 1; j >= 0; j-- {
		sum.Add(sum, term.Mul(power, term.SetUint64(uint64(data[j]))))
		power.Mod(power.Mul(power, a), p)
	}
	return Fingerprint(sum.Mod(sum, p).Uint64())
}

func TestAlgebra(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, prime := range []uint64{2, 3, 257, ScanPrime, 1<<61 - 1, 1<<64 - 59} {
		for trial := range 100 {
			base := 1 + rng.Uint64N(prime-1)
			if trial == 0 {
				base = prime - 1
			}
			h, err := NewHasher(prime, base)
			if err != nil {
				t.Fatal(err)
			}
			data := randomBytes(byte(trial), 1+rng.IntN(100))
			n, k := len(data), rng.IntN(len(data)+1)
			of := func(from, to int) Fingerprint { return polynomial(prime, base, data[from:to]) }
			for name, pair := range map[string][2]Fingerprint{
				"Sum":        {h.Sum(data), of(0, n)},
				"Append":     {h.Append(of(0, n-1), data[n-1]), of(0, n)},
				"Concat":     {h.Concat(of(0, k), of(k, n), uint64(n-k)), of(0, n)},
				"DropPrefix": {h.DropPrefix(of(0, n), of(0, k), uint64(n-k)), of(k, n)},
				"Slide":      {h.Window(uint64(n-1)).Slide(of(0, n-1), data[0], data[n-1]), of(1, n)},
			} {
				if pair[0] != pair[1] {
					t.Fatalf("p = %d, a = %d: %s gives %d, want %d", prime, base, name, pair[0], pair[1])
				}
			}
		}
	}
}

func TestBadParametersAreRefused(t *testing.T) {
	for _, c := range [][2]uint64{{0, 1}, {1, 1}, {561, 2}, {1<<64 - 1, 2}, {257, 0}, {257, 257}} {
		if _, err := NewHasher(c[0], c[1]); err == nil {
			t.Errorf("NewHasher accepts %v", c)
		}
	}
	for _, c := range [][2]uint32{{1, 1}, {ScanLimit, 1}, {7, 0}, {7, ScanLimit}} {
		if _, err := NewScanner(c[0], c[1]); err == nil {
			t.Errorf("NewScanner accepts %v", c)
		}
	}
}
