package chunker

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"peel/rolling"
)

const testBase = 397204094

var (
	small    = Params{Average: MinAverage, Base: testBase}
	standard = Params{Average: DefaultAverage, Base: testBase}
)

func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func newChunker(tb testing.TB, p Params) *Chunker {
	tb.Helper()
	c, err := New(p)
	if err != nil {
		tb.Fatal(err)
	}
	return c
}

// split returns the spans of data given whole, after checking every promise made of them.
func split(tb testing.TB, p Params, data []byte) []Span {
	tb.Helper()
	spans, consumed := newChunker(tb, p).Split(nil, data, true)
	total, gathered, open := 0, 0, 0
	for i, s := range spans {
		total += s.Len
		if s.Gather {
			gathered += s.Len
		}
		if gathered > 0 {
			open++
		}
		if s.Len <= 0 || s.Len > p.Max() || gathered > p.Max() || open > MaxOpenSpans || s.Close && gathered == 0 {
			tb.Fatalf("span %d is %+v, with %d bytes gathered over %d spans", i, s, gathered, open)
		}
		if s.Close {
			gathered, open = 0, 0
		}
	}
	if total != len(data) || consumed != len(data) {
		tb.Fatalf("of %d bytes, %d are consumed and %d are in spans", len(data), consumed, total)
	}
	return spans
}

// checkFeeding fails unless data gives the same spans in pieces of up to step bytes as it does whole.
func checkFeeding(tb testing.TB, p Params, data []byte, step int) {
	tb.Helper()
	c, rng := newChunker(tb, p), rand.New(rand.NewPCG(1, uint64(step)))
	var got []Span
	start, n := 0, 0
	for end := 0; end < len(data); start += n {
		end = min(end+rng.IntN(step+1), len(data))
		got, n = c.Split(got, data[start:end:end], false)
		if tail := end - start - n; tail > p.MaxTail() {
			tb.Fatalf("a tail of %d bytes, over the bound of %d", tail, p.MaxTail())
		}
	}
	got, _ = c.Split(got, data[start:], true)
	if want := split(tb, p, data); !slices.Equal(got, want) {
		tb.Fatalf("pieces of up to %d bytes give %d spans that differ from the %d of the whole", step, len(got), len(want))
	}
}

// chunks returns the whole and the gathered chunks of data, as a caller would put them together.
func chunks(tb testing.TB, p Params, data []byte) (whole, gathered []string) {
	tb.Helper()
	var side []byte
	for _, s := range split(tb, p, data) {
		if s.Gather {
			side = append(side, data[:s.Len]...)
		} else {
			whole = append(whole, string(data[:s.Len]))
		}
		if data = data[s.Len:]; len(side) > 0 && (s.Close || len(data) == 0) {
			gathered, side = append(gathered, string(side)), side[:0]
		}
	}
	return whole, gathered
}

// countNew returns how many of the chunks in after are not in before.
func countNew(before, after []string) (n int) {
	known := map[string]bool{}
	for _, c := range before {
		known[c] = true
	}
	for _, c := range after {
		if !known[c] {
			n++
		}
	}
	return n
}

func lengths(spans []Span) (list []int) {
	for _, s := range spans {
		list = append(list, s.Len)
	}
	return list
}

// A change here stops new backups from sharing chunks with every existing repository.
func TestGoldenCuts(t *testing.T) {
	for _, c := range []struct {
		average, size int
		want          []int
	}{
		{MinAverage, 40_000, []int{5906, 5811, 3334, 4378, 3785, 3060, 8102, 2114, 3510}},
		{DefaultAverage, 300_000, []int{23214, 11162, 20552, 15260, 78314, 11775, 30023, 10608, 22502, 20179, 15538, 35302, 5571}},
		{100_000, 800_000, []int{160277, 63972, 70180, 53577, 90449, 84390, 274284, 2871}},
		{MaxAverage, 6 << 20, []int{348006, 690716, 2502713, 2750021}},
	} {
		if got := lengths(split(t, Params{c.average, testBase}, randomBytes(1, c.size))); !slices.Equal(got, c.want) {
			t.Errorf("average %d: got %#v", c.average, got)
		}
	}
}

func TestCutsFollowTheDocumentedRule(t *testing.T) {
	const average, prime = 5001, 1<<31 - 1
	hasher, err := rolling.NewHasher(prime, testBase)
	if err != nil {
		t.Fatal(err)
	}
	data := slices.Concat(randomBytes(2, 50_000), make([]byte, 45_000), randomBytes(3, 30_000))
	var want []int
	for rest := data; len(rest) > 0; {
		n, limit := average/4, min(4*average, len(rest))
		for n < limit && hasher.Sum(rest[n-64:n]) < prime-1324*prime/(1000*average) {
			n++
		}
		n = min(n, limit)
		want, rest = append(want, n), rest[n:]
	}
	if got := lengths(split(t, Params{average, testBase}, data)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSizeDistribution(t *testing.T) {
	data := randomBytes(4, 24<<20)
	for _, average := range []int{MinAverage, 10_000, DefaultAverage} {
		sizes := lengths(split(t, Params{average, testBase}, data))
		sizes = sizes[:len(sizes)-1]
		slices.Sort(sizes)
		n := float64(len(sizes))
		// A size deviates by 0.73 of the average, so this allows three standard errors.
		if ratio := float64(len(data)) / n / float64(average); math.Abs(ratio-1) > 2.2/math.Sqrt(n) {
			t.Errorf("average %d: the mean is %.3f of it", average, ratio)
		}
		if sizes[0] < average/4 {
			t.Errorf("average %d: a chunk of %d bytes", average, sizes[0])
		}
		for _, x := range []float64{0.5, 1, 2, 3.9} {
			below, _ := slices.BinarySearch(sizes, int(x*float64(average)))
			if got, want := float64(below)/n, 1-math.Exp(-1.324*(x-0.25)); math.Abs(got-want) > 1.5/math.Sqrt(n) {
				t.Errorf("average %d: %.3f of chunks are below %v times it, want %.3f", average, got, x, want)
			}
		}
	}
}

func TestResynchronisesAfterAnEdit(t *testing.T) {
	const edits = 60
	data, rng := randomBytes(5, 200_000), rand.New(rand.NewPCG(5, 5))
	before, _ := chunks(t, small, data)
	total := 0
	for i := range edits {
		at := rng.IntN(len(data) - 100)
		after, _ := chunks(t, small, slices.Concat(data[:at], randomBytes(byte(i), rng.IntN(100)), data[at+rng.IntN(100):]))
		total += countNew(before, after)
	}
	if total > edits*3/2 {
		t.Errorf("%d edits made %d new chunks", edits, total)
	}
}

func TestFeedingDoesNotMatter(t *testing.T) {
	plain := slices.Concat(randomBytes(6, 60_000), make([]byte, 40_000), bytes.Repeat([]byte("ab"), 10_000))
	for _, step := range []int{1, 63, 700, 5000, 100_000} {
		checkFeeding(t, small, plain, step)
	}
}

func TestShortStreams(t *testing.T) {
	if spans := split(t, small, nil); len(spans) != 0 {
		t.Errorf("an empty stream gives %v", spans)
	}
	for _, n := range []int{1, 63, 64, 511, 512, 1023, 1024} {
		if spans := split(t, small, randomBytes(7, n)); !slices.Equal(spans, []Span{{Len: n}}) {
			t.Errorf("%d bytes give %v", n, spans)
		}
	}
}

func TestParams(t *testing.T) {
	bases := map[uint32]bool{}
	for range 20 {
		p, err := NewParams(DefaultAverage)
		if err != nil || p.Validate() != nil || p.Base < 1<<20 || p.Average != DefaultAverage {
			t.Fatalf("NewParams = %+v, %v", p, err)
		}
		bases[p.Base] = true
	}
	if len(bases) < 19 {
		t.Errorf("20 draws gave %d bases", len(bases))
	}
	if _, err := NewParams(MinAverage - 1); err == nil {
		t.Error("NewParams accepts too small an average")
	}
	// 7 is a primitive root. Its square, cube and seventh power are not, and 7 + p is too large.
	for _, p := range []Params{
		{}, {-1, 7}, {MinAverage - 1, 7}, {MaxAverage + 1, 7}, {MinAverage, 0}, {MinAverage, 1}, {MinAverage, 2},
		{MinAverage, 7 * 7}, {MinAverage, 7 * 7 * 7}, {MinAverage, 823543}, {MinAverage, 7 + rolling.ScanPrime},
	} {
		if _, err := New(p); err == nil {
			t.Errorf("New accepts %+v", p)
		}
	}
}
