package rolling

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// naiveSearch tries every needle at every offset.
func naiveSearch(needles [][]byte, data []byte) (matches []Match) {
	for at := range data {
		first := len(matches)
		for i, n := range needles {
			if bytes.HasPrefix(data[at:], n) {
				matches = append(matches, Match{at, i})
			}
		}
		slices.SortStableFunc(matches[first:], func(a, b Match) int { return len(needles[b.Needle]) - len(needles[a.Needle]) })
	}
	return matches
}

func mustSearcher(tb testing.TB, needles [][]byte) *Searcher {
	tb.Helper()
	s, err := NewSearcher(needles)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// searchCase returns data over a small alphabet, and needles cut from it: some repeated, some
// prefixes of others, some across the edge of a batch or at the end, and some spoiled.
func searchCase(seed uint64) (needles [][]byte, data []byte) {
	rng := rand.New(rand.NewPCG(seed, 0))
	data = randomBytes(byte(seed), []int{1 + rng.IntN(200), batchSize + rng.IntN(80), 5000}[rng.IntN(3)])
	mask := []byte{0, 1, 3, 0xff}[rng.IntN(4)]
	for i := range data {
		data[i] &= mask
	}
	shortest, spread := 1+rng.IntN(1<<rng.IntN(8)), 1<<rng.IntN(9)
	for range 1 + rng.IntN(40) {
		size := min(shortest+rng.IntN(spread), len(data))
		at := []int{0, rng.IntN(len(data)), batchSize - rng.IntN(size+1), len(data)}[rng.IntN(4)]
		needle := bytes.Clone(data[min(at, len(data)-size):][:size])
		if rng.IntN(3) == 0 {
			needle[rng.IntN(size)] ^= 1
		}
		needles = append(needles, needle)
	}
	return append(needles, append(bytes.Clone(data), 0)), data
}

func TestSearchAgreesWithNaiveSearch(t *testing.T) {
	for seed := range uint64(70) {
		needles, data := searchCase(seed)
		want := naiveSearch(needles, data)
		// Under the tiny primes, nearly every window collides with a needle.
		for _, h := range []Hasher{{2, 1}, {3, 2}, {13, 6}, {1<<30 + 3, 12345}, {ScanPrime, ScanPrime - 2}} {
			s, err := newSearcher(needles, h)
			if err != nil {
				t.Fatal(err)
			}
			if got := slices.Collect(s.All(data)); !slices.Equal(got, want) {
				t.Fatalf("seed %d, %+v: %d matches that differ from the %d wanted", seed, h, len(got), len(want))
			}
		}
	}
}

func TestCollisionsGiveNoFalseHit(t *testing.T) {
	h, data := Hasher{5, 2}, randomBytes(1, 10_000)
	needles := slices.Collect(slices.Chunk(randomBytes(2, 800), 8))
	s, err := newSearcher(append(needles, data[7000:7008]), h)
	if err != nil {
		t.Fatal(err)
	}
	if n := len(s.classes[0].groups); n != int(h.prime) {
		t.Fatalf("the needles have %d fingerprints, so not every window collides", n)
	}
	if got := slices.Collect(s.All(data)); !slices.Equal(got, []Match{{7000, len(needles)}}) {
		t.Errorf("got %v", got)
	}
}

func TestPrefixesMatchTheDefinition(t *testing.T) {
	data := slices.Concat(bytes.Repeat([]byte{0xff}, 100), randomBytes(1, batchSize))
	for _, h := range []Hasher{{2, 1}, {251, 250}, {1<<30 + 3, 987654321}, {ScanPrime, ScanPrime - 2}} {
		p := newPrefixHasher(h)
		for _, n := range []int{0, 1, 2, 3, 4, 5, batchSize, len(data)} {
			sums := p.sums(new(batch), data[:n])
			if len(sums) != min(n+1, len(batch{})) {
				t.Fatalf("%d bytes have %d prefixes", n, len(sums))
			}
			var want Fingerprint
			for i, got := range sums {
				if Fingerprint(got) != want {
					t.Fatalf("%+v, prefix %d of %d: got %d, want %d", h, i, n, got, want)
				}
				want = h.Append(want, data[i])
			}
		}
	}
}

// With every window of the data a needle, many fractions lie just below the edge of a filter bit.
func TestRoundingLosesNoMatch(t *testing.T) {
	data := randomBytes(1, 20_000)
	var needles [][]byte
	for i := range len(data) - 7 {
		needles = append(needles, data[i:i+8])
	}
	for _, h := range []Hasher{{1<<30 + 3, 987654321}, {1<<31 - 19, 987654321}, {2_000_000_011, 987654321}} {
		s, err := newSearcher(needles, h)
		if err != nil {
			t.Fatal(err)
		}
		if n := len(slices.Collect(s.All(data))); n != len(needles) {
			t.Errorf("%+v: %d matches of %d needles", h, n, len(needles))
		}
	}
}

func TestAllLengthsTakeSixProbes(t *testing.T) {
	var needles [][]byte
	for n := range 500 {
		needles = append(needles, randomBytes(byte(n), n+1))
	}
	if n := len(mustSearcher(t, needles).classes); n != 6 {
		t.Errorf("%d classes", n)
	}
}

func TestSearcherEdges(t *testing.T) {
	if _, err := NewSearcher([][]byte{{1}, {}}); err == nil || err.Error() != "search string 2 of 2 is empty" {
		t.Errorf("an empty needle gives %v", err)
	}
	if got := slices.Collect(mustSearcher(t, nil).All([]byte("data"))); got != nil {
		t.Errorf("no needles give %v", got)
	}
	needle := []byte("a")
	s := mustSearcher(t, [][]byte{needle})
	needle[0] = 'b'
	var got []Match
	for m := range s.All([]byte("baaa")) {
		if got = append(got, m); len(got) == 2 {
			break
		}
	}
	if !slices.Equal(got, []Match{{1, 0}, {2, 0}}) {
		t.Errorf("with the needle overwritten and the loop left early, got %v", got)
	}
}

func TestConcurrentSearches(t *testing.T) {
	data := randomBytes(1, 20_000)
	needles := slices.Collect(slices.Chunk(data[5000:5500], 10))
	s := mustSearcher(t, needles)
	var wg sync.WaitGroup
	for i := range 4 {
		wg.Go(func() {
			if got := slices.Collect(s.All(data[i:])); !slices.Equal(got, naiveSearch(needles, data[i:])) {
				t.Errorf("goroutine %d got %v", i, got)
			}
		})
	}
	wg.Wait()
}

func FuzzSearch(f *testing.F) {
	f.Add([]byte("he she his hers her she"), []byte("ushers"))
	f.Fuzz(func(t *testing.T, list, data []byte) {
		needles := bytes.Fields(list)
		if got, want := slices.Collect(mustSearcher(t, needles).All(data)), naiveSearch(needles, data); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func BenchmarkSearch(b *testing.B) {
	data := randomBytes(1, 4<<20)
	for _, c := range []struct{ count, shortest, longest int }{
		{1, 20, 20}, {100, 20, 20}, {10_000, 20, 20}, {10_000, 20, 200}, {10_000, 8, 64},
	} {
		pool := randomBytes(2, c.count*c.longest)
		var needles [][]byte
		for i := range c.count {
			needles = append(needles, pool[i*c.longest:][:c.shortest+i%(c.longest-c.shortest+1)])
		}
		s := mustSearcher(b, needles)
		b.Run(fmt.Sprintf("needles=%d/lengths=%d-%d", c.count, c.shortest, c.longest), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				for m := range s.All(data) {
					b.Fatalf("a match in random data: %v", m)
				}
			}
		})
	}
}
