package vault

import (
	"context"
	"errors"
	"syscall"

	"peel/store/backend"
)

// sectorSize is the unit in which disks lose data.
const sectorSize = 4096

// ReadAround is like the ReadAt of b, but gives zeros for bad sectors, which parity can then correct.
// The offset is that of a sector.
func ReadAround(ctx context.Context, b backend.Backend, name string, p []byte, offset int64) (int, error) {
	whole, cause := b.ReadAt(ctx, name, p, offset)
	if !errors.Is(cause, syscall.EIO) {
		return whole, cause
	}
	for start := 0; start < len(p); start += sectorSize {
		sector := p[start:min(len(p), start+sectorSize)]
		if n, err := b.ReadAt(ctx, name, sector, offset+int64(start)); errors.Is(err, syscall.EIO) {
			clear(sector)
		} else if err != nil {
			return start + n, err
		}
	}
	return len(p), nil
}
