package pack

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"peel/store/internal/digest"
	"peel/store/internal/seal"
	"peel/store/internal/vault"
)

// A Reader fetches and decodes blocks, into memory that it reuses. It is for one goroutine.
type Reader struct {
	vault  *vault.Vault
	pack   Info
	cipher seal.Cipher
	start  uint32 // of sealed, in the pack
	sealed []byte
	plain  []byte
	datas  [][]byte
	sums   []Fingerprint
}

// Fetch reads the part of a pack from the block first to the block last, with one request.
func (r *Reader) Fetch(ctx context.Context, v *vault.Vault, p Info, first, last Block) error {
	if r.vault == nil || r.pack != p {
		cipher, err := p.BlockCipher(v.Keys)
		if errors.Is(err, seal.ErrTag) {
			return vault.Damaged(p.Name(), errors.New("its name gives no key"))
		} else if err != nil {
			return err
		}
		r.pack, r.cipher = p, cipher
	}
	size := int(last.End() - int64(first.Offset))
	r.vault, r.start, r.sealed = v, first.Offset, slices.Grow(r.sealed[:0], size)[:size]
	return v.ReadRange(ctx, p.File(), r.sealed, int64(first.Offset))
}

// Open returns the plain bytes of a block that the last Fetch covered. They are valid until the next
// call of Open or Fetch.
func (r *Reader) Open(ctx context.Context, b Block) ([]byte, error) {
	encoded, err := r.vault.OpenPiece(ctx, r.pack.File(), r.cipher, r.sealed[b.Offset-r.start:][:b.Size], int64(b.Offset))
	if err != nil {
		return nil, err
	}
	plain, err := Decode(encoded, b, &r.plain)
	if err != nil {
		return nil, vault.Damaged(r.pack.Name(), err)
	}
	return plain, nil
}

// Verify checks chunks of one block against their fingerprints, in one batch. It calls wrong for
// each that fails.
func (r *Reader) Verify(block []byte, chunks []Chunk, wrong func(i int, err error)) {
	r.datas, r.sums = r.datas[:0], slices.Grow(r.sums[:0], len(chunks))[:len(chunks)]
	for _, c := range chunks {
		r.datas = append(r.datas, c.In(block))
	}
	digest.SumAll(r.sums, r.datas)
	for i := range chunks {
		if r.sums[i] != chunks[i].Fingerprint {
			wrong(i, Mismatch(r.pack, chunks[i]))
		}
	}
}

// Mismatch returns the error for a chunk whose bytes do not have its fingerprint.
func Mismatch(p Info, c Chunk) error {
	return vault.Damaged(p.Name(), fmt.Errorf("chunk %x does not match its fingerprint", c.Fingerprint[:4]))
}
