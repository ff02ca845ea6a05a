package pack

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func TestCompressionResumesAfterNoise(t *testing.T) {
	noise := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // never fails
	for name, c := range map[string]struct {
		data    []byte
		mostRaw int
	}{
		"noise around some text": {slices.Concat(noise[:99_000], bytes.Repeat([]byte("text "), 2000), noise[99_000:]), 0},
		"noise that repeats":     {bytes.Repeat(noise[:20_000], 10), trustedBlocks},
	} {
		e, err := NewEncoder(zstd.SpeedDefault)
		if err != nil {
			t.Fatal(err)
		}
		isRaw := func(data []byte) bool {
			d := NewDraft(Content)
			d.Add(Fingerprint{}, data)
			encoded, err := e.Encode(d)
			if err != nil {
				t.Fatal(err)
			}
			return encoded[0] == codecRaw
		}
		if !isRaw(noise) || !looksRandom(noise) {
			t.Fatal("noise is not taken for noise")
		}
		for block := range 3 * trustedBlocks {
			if isRaw(c.data) && block >= c.mostRaw {
				t.Errorf("%s: block %d is stored raw", name, block)
			}
		}
	}
}
