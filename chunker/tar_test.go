package chunker

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

type file struct {
	name string
	data []byte
}

// sampleFiles has sizes on both sides of each edge, and names too long for a plain header.
func sampleFiles() (files []file) {
	for i, size := range []int{100, 0, 1, 511, 512, 513, 0, 0, 1024, 5000, 40_000, 7} {
		name := fmt.Sprintf("%sfile%02d", strings.Repeat("long-directory/", i%2*9), i)
		files = append(files, file{name, randomBytes(byte(i), size)})
	}
	return files
}

func makeTar(tb testing.TB, format tar.Format, files ...file) []byte {
	tb.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, f := range files {
		h := &tar.Header{Name: f.name, Size: int64(len(f.data)), Format: format, ModTime: time.Unix(1e9, 0)}
		if format == tar.FormatPAX {
			h.PAXRecords = map[string]string{"APP.size": "12", "comment": "9 size=1\n"}
		}
		if err := w.WriteHeader(h); err != nil {
			tb.Fatal(err)
		}
		if _, err := w.Write(f.data); err != nil {
			tb.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		tb.Fatal(err)
	}
	return out.Bytes()
}

// rawHeader makes the headers that archive/tar will not write.
func rawHeader(kind byte, size string) []byte {
	b := make([]byte, blockSize)
	copy(b, "name\xe9")
	copy(b[124:136], size)
	copy(b[148:], "        ")
	b[typeFlag] = kind
	sum := 0
	for _, c := range b {
		sum += int(int8(c))
	}
	copy(b[148:], fmt.Sprintf("%06o\x00", sum))
	return b
}

func padded(data []byte) []byte {
	return slices.Concat(data, make([]byte, -len(data)&(blockSize-1)))
}

func paxHeader(body string) []byte {
	return slices.Concat(rawHeader(typePax, fmt.Sprintf("%o", len(body))), padded([]byte(body)))
}

// checkMembers fails unless the whole chunks of archive are exactly those of the files, in order.
func checkMembers(t *testing.T, archive []byte, files ...file) {
	t.Helper()
	var want []string
	for _, f := range files {
		whole, _ := chunks(t, small, f.data)
		want = append(want, whole...)
	}
	if got, _ := chunks(t, small, archive); !slices.Equal(got, want) {
		t.Errorf("%d chunks, %d of them not from a file; want %d", len(got), countNew(want, got), len(want))
	}
	for _, step := range []int{3, 600, 20_000} {
		checkFeeding(t, small, archive, step)
	}
}

var formats = []tar.Format{tar.FormatUSTAR, tar.FormatGNU, tar.FormatPAX}

func TestMembersGiveTheChunksOfTheirFiles(t *testing.T) {
	for _, format := range formats {
		checkMembers(t, makeTar(t, format, sampleFiles()...), sampleFiles()...)
	}
}

func TestPaddingAndHeadersAreOneSpan(t *testing.T) {
	archive := makeTar(t, tar.FormatUSTAR, file{"a", []byte("one")}, file{"empty", nil}, file{"b", []byte("three")})
	want := []Span{{512, true, false}, {Len: 3}, {509 + 1024, true, false}, {Len: 5}, {507 + 1024, true, true}}
	if got := split(t, standard, archive); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestUnusualHeaders(t *testing.T) {
	f := file{data: randomBytes(1, 700)}
	plain := rawHeader('0', "1274")
	big := strings.Repeat("x", 100_000)
	for name, headers := range map[string][]byte{
		"spaces":               rawHeader(0, "      1274 "),
		"twelve digits":        rawHeader('0', "000000001274"),
		"base 256":             rawHeader('0', "\x80\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\xbc"),
		"pax size":             slices.Concat(paxHeader("12 size=700\n"), rawHeader('0', "0")),
		"pax size withdrawn":   slices.Concat(paxHeader("10 size=9\n8 size=\n"), plain),
		"pax size used once":   slices.Concat(paxHeader("10 size=0\n"), plain, plain),
		"pax longer than Max":  slices.Concat(paxHeader("100010 a="+big+"\n12 size=700\n"), rawHeader('0', "0")),
		"empty pax":            slices.Concat(paxHeader(""), plain),
		"directory with size":  slices.Concat(rawHeader(typeDirectory, "10000"), plain),
		"hard link with size":  slices.Concat(rawHeader(typeHardLink, "10000"), plain),
		"concatenated archive": slices.Concat(rawHeader('0', "0"), make([]byte, 19*blockSize), plain),
	} {
		t.Run(name, func(t *testing.T) {
			checkMembers(t, slices.Concat(headers, padded(f.data), make([]byte, 1024)), f)
		})
	}
}

func TestPlainChunkingTakesOver(t *testing.T) {
	start := slices.Concat(rawHeader('0', "1"), padded([]byte{1}))
	valid := makeTar(t, tar.FormatGNU, sampleFiles()...)
	// Each case has a part that is still tar, and then one that is not.
	for name, c := range map[string][2][]byte{
		"junk":             {nil, randomBytes(1, 512)},
		"junk after end":   {make([]byte, 1024), randomBytes(1, 30)},
		"long zeros":       {make([]byte, maxZeroBlocks*blockSize), make([]byte, 100*blockSize)},
		"bad checksum":     {nil, append([]byte{'N'}, rawHeader('0', "1")[1:]...)},
		"bad size":         {nil, rawHeader('0', "18")},
		"split size":       {nil, rawHeader('0', "1 1")},
		"negative size":    {nil, rawHeader('0', strings.Repeat("\xff", 12))},
		"enormous size":    {nil, rawHeader('0', "\x80\x00\x00\x00\x7f")},
		"enormous name":    {nil, rawHeader(typeLongName, "100000001")},
		"pax without key":  {rawHeader(typePax, "5"), padded([]byte("5 ab\n"))},
		"pax too short":    {rawHeader(typePax, "6"), padded([]byte("1 a=b\n"))},
		"pax too long":     {rawHeader(typePax, "6"), padded([]byte("7 a=b\n"))},
		"pax bad size":     {rawHeader(typePax, "13"), padded([]byte("11 size=-1\n"))},
		"pax size too big": {rawHeader(typePax, "35"), padded([]byte("29 size=18446744073709551617\n"))},
	} {
		t.Run(name, func(t *testing.T) {
			rest := slices.Concat(c[1], valid)
			checkMembers(t, slices.Concat(start, c[0], rest), file{data: []byte{1}}, file{data: rest})
		})
	}
}

func TestResetPlainIgnoresTar(t *testing.T) {
	archive := makeTar(t, tar.FormatGNU, sampleFiles()...)
	c := newChunker(t, small)
	c.Split(nil, archive[:9000], false)
	c.ResetPlain()
	if spans, n := c.Split(nil, archive, true); n != len(archive) || slices.ContainsFunc(spans, func(s Span) bool { return s.Gather }) {
		t.Errorf("after ResetPlain: %v", spans)
	}
	c.Split(nil, archive[:9000], false)
	c.Reset()
	if spans, _ := c.Split(nil, archive, true); !slices.Equal(spans, split(t, small, archive)) {
		t.Errorf("after Reset: %v", spans)
	}
}

func TestNestedArchives(t *testing.T) {
	whole := makeTar(t, tar.FormatPAX, sampleFiles()...)
	// An inner archive may be cut off anywhere; the outer one goes on.
	for _, size := range []int{len(whole), len(whole) - 1024, len(whole) - 700, 50_000, 1700, 1636, 1536, 600, 512, 511} {
		inner := file{"inner.tar", whole[:size]}
		for range maxDepth - 1 {
			files := []file{{"before", []byte("a")}, inner, {"after", []byte("b")}}
			outer := makeTar(t, tar.FormatGNU, files...)
			checkMembers(t, outer, files...)
			_, alone := chunks(t, small, inner.data)
			if _, within := chunks(t, small, outer); countNew(within, alone) > 0 {
				t.Errorf("size %d: the inner headers are gathered differently", size)
			}
			inner.data = outer
		}
	}
}

func TestNestingStopsAtTheLimit(t *testing.T) {
	data := []byte("core")
	for depth := 1; depth <= maxDepth+1; depth++ {
		data = makeTar(t, tar.FormatUSTAR, file{"f", data})
		if whole, _ := chunks(t, standard, data); (whole[0] == "core") != (depth <= maxDepth) {
			t.Errorf("depth %d: the first chunk has %d bytes", depth, len(whole[0]))
		}
	}
}

func TestCutOffAndDamagedArchivesTile(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, format := range formats {
		inner := file{"inner", makeTar(t, format, sampleFiles()[:2]...)}
		archive := makeTar(t, format, append(sampleFiles()[:6], inner, file{"last", []byte("z")})...)
		for edge := blockSize; edge < len(archive); edge += blockSize {
			for _, n := range []int{edge - 1, edge, edge + 1, edge + rng.IntN(blockSize)} {
				checkFeeding(t, small, archive[:n], 900)
			}
			damaged := slices.Clone(archive)
			damaged[edge-blockSize+rng.IntN(160)] ^= 1 << rng.IntN(8)
			checkFeeding(t, small, damaged, 900)
		}
	}
}

func TestHugeMemberDoesNotHoldTheSideBuffer(t *testing.T) {
	size := binary.BigEndian.AppendUint64([]byte{0x80, 0, 0, 0}, 1<<40)
	c := newChunker(t, small)
	spans, _ := c.Split(nil, slices.Concat(rawHeader('0', string(size)), make([]byte, blockSize)), false)
	for data := randomBytes(1, 1<<20); len(spans) <= MaxOpenSpans; {
		var n int
		spans, n = c.Split(spans, data, false)
		data = slices.Concat(data[n:], data[:n])
	}
	if i := slices.IndexFunc(spans, func(s Span) bool { return s.Close }); i != MaxOpenSpans-1 {
		t.Errorf("span %d closes the side buffer", i)
	}
}

// manyFiles have names that differ only past the hundred bytes of a plain header.
func manyFiles() (files []file) {
	for i := range 3000 {
		name := fmt.Sprintf("%s/%d.c", strings.Repeat("d", 120), i)
		files = append(files, file{name, bytes.Repeat([]byte{'x'}, i*7%600)})
	}
	return files
}

func TestGatheredChunksResynchronise(t *testing.T) {
	p, files := Params{16 << 10, testBase}, manyFiles()
	edited := slices.Delete(slices.Clone(files), 2000, 2003)
	edited = slices.Insert(edited, 10, file{"new", []byte("new")})
	edited[1000].data = []byte("changed")
	for _, format := range formats {
		_, before := chunks(t, p, makeTar(t, format, files...))
		if mean := len(strings.Join(before, "")) / len(before); mean < p.Average*8/10 || mean > p.Average*12/10 {
			t.Errorf("%v: gathered chunks have a mean of %d bytes", format, mean)
		}
		if _, after := chunks(t, p, makeTar(t, format, edited...)); countNew(before, after) > 6 {
			t.Errorf("%v: three edits made %d new gathered chunks", format, countNew(before, after))
		}
	}
}

func TestEqualNamesStayWithinMax(t *testing.T) {
	files := slices.Repeat([]file{{"same", nil}}, 200)
	checkMembers(t, makeTar(t, tar.FormatUSTAR, files...))
}

// Like the golden cuts, these are part of every repository.
func TestGoldenArchiveSpans(t *testing.T) {
	for i, want := range []uint32{0x976bee, 0x9009d23b, 0xb4f4abbd} {
		spans := split(t, standard, makeTar(t, formats[i], manyFiles()[:500]...))
		if got := crc32.ChecksumIEEE(fmt.Append(nil, spans)); got != want {
			t.Errorf("%v: the spans have the checksum %#x", formats[i], got)
		}
	}
}

func FuzzSplit(f *testing.F) {
	for _, format := range formats {
		inner := file{"inner", makeTar(f, format, sampleFiles()[0])}
		f.Add(makeTar(f, format, sampleFiles()[1], inner), uint16(100), true)
	}
	f.Add(slices.Concat(paxHeader("10 size=9\n"), rawHeader(typeSparse, "1")), uint16(0), false)
	f.Fuzz(func(t *testing.T, data []byte, step uint16, repair bool) {
		// Few mutations would get past a checksum, so blocks that had one get it repaired.
		data = slices.Clone(data)
		for b := data; repair && len(b) >= blockSize; b = b[blockSize:] {
			if b[148] == '0' {
				copy(b[148:], "        ")
				sum := 0
				for _, c := range b[:blockSize] {
					sum += int(c)
				}
				copy(b[148:], fmt.Sprintf("%06o\x00", sum))
			}
		}
		checkFeeding(t, small, data, int(step)+1)
	})
}
