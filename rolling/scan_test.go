package rolling

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

type kernel struct {
	name string
	find func(*Scanner, []byte) int
}

func kernels() []kernel {
	return append([]kernel{{"serial", (*Scanner).findSerial}, {"portable", (*Scanner).findPortable}}, vectorKernels()...)
}

// The greatest base strains the lazy reduction most.
var testBases = []uint32{397204094, ScanLimit - 1, 7}

func newScanner(tb testing.TB, base, threshold uint32) *Scanner {
	tb.Helper()
	s, err := NewScanner(base, threshold)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// windowSums returns the fingerprint of each window by Horner's rule, with no sliding or laziness.
func windowSums(base uint32, data []byte) (sums []uint64) {
	for ; len(data) >= ScanWindow; data = data[1:] {
		var h uint64
		for _, b := range data[:ScanWindow] {
			h = (h*uint64(base) + uint64(b)) % ScanPrime
		}
		sums = append(sums, h)
	}
	return sums
}

// checkFind holds every kernel to the definition on data[from:to], given the sums of all of data.
func checkFind(t *testing.T, s *Scanner, data []byte, sums []uint64, from, to int) {
	want := -1
	for i := from; i+ScanWindow <= to && want < 0; i++ {
		if sums[i] >= ScanPrime-s.threshold {
			want = i + ScanWindow - from
		}
	}
	for _, k := range append(kernels(), kernel{"Find", (*Scanner).Find}) {
		if got := k.find(s, data[from:to]); got != want {
			t.Fatalf("%s, base %d, threshold %d, bytes %d to %d: got %d, want %d", k.name, s.base, s.threshold, from, to, got, want)
		}
	}
}

func TestKernelsMatchTheDefinition(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	data := slices.Concat(randomBytes(1, 9000), make([]byte, 3000), bytes.Repeat([]byte{0xff}, 3000), randomBytes(2, 15_000))
	for _, base := range testBases {
		sums := windowSums(base, data)
		if want := polynomial(ScanPrime, uint64(base), data[:ScanWindow]); sums[0] != uint64(want) {
			t.Fatalf("the reference gives %d, want %d", sums[0], want)
		}
		for range 1000 {
			s := newScanner(t, base, (ScanLimit-1)>>rng.IntN(16))
			from := rng.IntN(len(data))
			checkFind(t, s, data, sums, from, from+rng.IntN(len(data)-from+1))
		}
	}
}

// oneCandidate returns data with a single candidate, which ends at the offset end. Its fingerprint
// is the lowest that counts for the returned Scanner.
func oneCandidate(t *testing.T, end, size int) (s *Scanner, data []byte, sums []uint64) {
	pool := randomBytes(3, 2*size)
	sums = windowSums(testBases[0], pool)
	pool, sums = append(pool, pool...), append(sums, windowSums(testBases[0], slices.Concat(pool[len(pool)-ScanWindow+1:], pool))...)
	top := slices.Max(sums)
	from := slices.Index(sums, top) + ScanWindow - end
	if from < 0 {
		from += 2 * size
	}
	return newScanner(t, testBases[0], uint32(ScanPrime-top)), pool[from : from+size], sums[from:]
}

func TestEveryLengthAndAlignment(t *testing.T) {
	// The range covers a whole job of the vector kernels, and each size of the job after it.
	const end = 8600
	s, data, sums := oneCandidate(t, end, 2*end)
	for n := range end {
		checkFind(t, s, data, sums, end-n, end)                    // the candidate is the last window
		checkFind(t, s, data, sums, max(end-n-1, 0), end-1)        // it is just out of reach
		checkFind(t, s, data, sums, end-n, min(end+n%3000, 2*end)) // it is at each place in each lane
	}
	for align := range 64 {
		for n := range 400 {
			checkFind(t, s, data, sums, end-200-align, end-200-align+n)
		}
	}
	checkFind(t, newScanner(t, testBases[0], uint32(s.threshold-1)), data, sums, 0, len(data))
}

// The fingerprints p − 1, 0 and 1 lie at the edges of the lazy reduction's two forms.
func TestResiduesAroundZero(t *testing.T) {
	// In base 256, a window that ends in four bytes after zeros has them as its fingerprint.
	s := newScanner(t, 256, 1)
	for _, last := range []string{"\x7f\xff\xff\xfd", "\x7f\xff\xff\xfe", "\x7f\xff\xff\xff", "\x80\x00\x00\x00"} {
		data := slices.Concat(make([]byte, 1000), []byte(last), make([]byte, 1000))
		checkFind(t, s, data, windowSums(256, data), 0, len(data))
	}
}

func FuzzFind(f *testing.F) {
	f.Add(randomBytes(1, 2000), testBases[0], uint32(1<<21))
	f.Fuzz(func(t *testing.T, data []byte, base, threshold uint32) {
		if s, err := NewScanner(base, threshold); err == nil {
			checkFind(t, s, data, windowSums(base, data), 0, len(data))
		}
	})
}

func BenchmarkFind(b *testing.B) {
	s, data := newScanner(b, testBases[0], 1), randomBytes(1, 1<<20)
	for _, k := range kernels() {
		b.Run(k.name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if k.find(s, data) >= 0 {
					b.Fatal("a candidate cut the scan short")
				}
			}
		})
	}
}
