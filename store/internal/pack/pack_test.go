package pack

import (
	"bytes"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"peel/store/internal/seal"
	"peel/store/internal/vault"
)

func sample() []Chunk {
	first := Block{vault.Piece{Offset: vault.LocatorSize, Size: 47}, 100}
	second := Block{vault.Piece{Offset: uint32(first.End()), Size: 18}, 1}
	return []Chunk{{Fingerprint{1}, first, 0, 33}, {Fingerprint{2}, first, 33, 67}, {Fingerprint{3}, second, 0, 1}}
}

func TestListRoundTrip(t *testing.T) {
	for from := range 3 {
		want := sample()[from:]
		if got, err := ParseList(nil, AppendList(nil, want)); err != nil || !slices.Equal(got, want) {
			t.Errorf("from chunk %d: %v, %v", from, got, err)
		}
	}
	if c := sample(); c[0].Share()+c[1].Share() != 47 {
		t.Errorf("the shares of a block of 47 bytes are %d and %d", c[0].Share(), c[1].Share())
	}
}

func FuzzParseList(f *testing.F) {
	f.Add(AppendList(nil, sample()))
	f.Fuzz(func(t *testing.T, data []byte) {
		chunks, err := ParseList(nil, data)
		if err != nil {
			return
		}
		if !bytes.Equal(AppendList(nil, chunks), data) {
			t.Error("it encodes to other bytes")
		}
		for _, c := range chunks {
			if c.Size == 0 || int64(c.Offset)+int64(c.Size) > int64(c.Block.Plain) || c.Block.Plain > MaxBlock || c.Block.End() > MaxSize || c.Share() < 0 {
				t.Errorf("%+v is out of bounds", c)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	d := NewDraft(Content)
	d.Add(Fingerprint{}, bytes.Repeat([]byte("compressible "), 100))
	for _, level := range []zstd.EncoderLevel{0, zstd.SpeedFastest} {
		e, err := NewEncoder(level)
		if err != nil {
			f.Fatal(err)
		}
		encoded, err := e.Encode(d)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded, uint16(d.Size()))
		f.Add(encoded, uint16(10))
	}
	f.Fuzz(func(t *testing.T, encoded []byte, size uint16) {
		var scratch []byte
		plain, err := Decode(encoded, Block{Plain: uint32(size)}, &scratch)
		if err == nil && len(plain) != int(size) || cap(scratch) > 2*(int(size)+decodeSlack) {
			t.Errorf("a block of %d bytes gives %d, in room for %d", size, len(plain), cap(scratch))
		}
	})
}

func TestDraftStaysWithinTheLimitsOfTheFormat(t *testing.T) {
	for _, class := range Classes {
		d := NewDraft(class)
		for _, size := range []int{MaxChunk, 1, 100_000} {
			for data := make([]byte, size); d.Fits(size); {
				d.Add(Fingerprint{}, data)
			}
			b, err := NewBuilder(new(seal.Keyring), class, nil)
			if err != nil {
				t.Fatal(err)
			}
			b.Reserve(d, d.raw)()
			if _, err := ParseList(nil, AppendList(nil, b.Chunks)); err != nil || len(b.Chunks) > draftChunks {
				t.Errorf("%d chunks of %d bytes: %v", len(b.Chunks), size, err)
			}
			d.Reset()
		}
	}
}
