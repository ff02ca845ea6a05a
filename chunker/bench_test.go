package chunker

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	restic "github.com/restic/chunker"
)

// BenchmarkChunk compares with restic's chunker at the same minimum, maximum and, as nearly as its
// powers of two allow, average. Split works in place; the two readers each copy the data.
func BenchmarkChunk(b *testing.B) {
	data, rng := randomBytes(1, 16<<20), rand.New(rand.NewPCG(1, 1))
	for _, input := range []struct {
		name string
		size func() int
	}{
		{"2MiB", func() int { return 2 << 20 }},
		{"8-100KiB", func() int { return 8<<10 + rng.IntN(92<<10) }},
	} {
		var files [][]byte
		for rest := data; len(rest) > 0; {
			n := min(input.size(), len(rest))
			files, rest = append(files, rest[:n]), rest[n:]
		}
		run := func(name string, chunk func(file []byte) error) {
			b.Run(input.name+"/"+name, func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				b.ReportAllocs()
				for b.Loop() {
					for _, file := range files {
						if err := chunk(file); err != io.EOF { //nolint:errorlint // both return it bare
							b.Fatal(err)
						}
					}
				}
			})
		}

		c, spans := newChunker(b, standard), []Span(nil)
		run("Split", func(file []byte) error {
			c.Reset()
			spans, _ = c.Split(spans[:0], file, true)
			return io.EOF
		})

		src := bytes.NewReader(nil)
		r := newReader(b, src, standard)
		run("Reader", func(file []byte) (err error) {
			src.Reset(file)
			for r.Reset(src); err == nil; {
				_, _, err = r.Next()
			}
			return err
		})

		const polynomial = 0x3DA3358B4DC173
		peer, buf := restic.New(src, polynomial), make([]byte, standard.Max())
		run("restic", func(file []byte) (err error) {
			src.Reset(file)
			peer.ResetWithBoundaries(src, polynomial, uint(standard.min()), uint(standard.Max()))
			for peer.SetAverageBits(15); err == nil; {
				_, err = peer.Next(buf)
			}
			return err
		})
	}
}
