package vault

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"peel/store/backend"
)

// maxPreload is above the size of any pack. Larger files are read piece by piece.
const maxPreload = 128 << 20

// Preload returns a vault for examining the one file f as it is in the storage: past the cache, with
// one request if it can, and without warnings. It uses the memory of *buf, and corrects the size in *f
// if the file is shorter.
func (v *Vault) Preload(ctx context.Context, f *File, buf *[]byte) (*Vault, error) {
	b := v.Direct
	if f.Size <= maxPreload {
		*buf = slices.Grow((*buf)[:0], int(f.Size))[:f.Size]
		n, err := ReadAround(ctx, b, f.Name, *buf, 0)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		b, f.Size = preloaded{b, (*buf)[:n]}, int64(n)
	}
	return &Vault{Backend: b, Direct: b, Keys: v.Keys, Parity: v.Parity}, nil
}

type preloaded struct {
	backend.Backend
	file []byte
}

func (p preloaded) ReadAt(_ context.Context, _ string, buf []byte, offset int64) (int, error) {
	return bytes.NewReader(p.file).ReadAt(buf, offset)
}
