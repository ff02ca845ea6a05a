package vault

import (
	"context"
	"encoding/binary"
	"errors"

	"peel/store/internal/seal"
)

// Packs and index segments share one outline. The table comes last because it is known last, and
// the locator finds it without knowing how long the payload is.
//
//	┌──────────────────────────────────┬─────────┬─────────┬───────┐
//	│ locator: table offset, size (4+4)│ pieces… │ padding │ table │
//	└──────────────────────────────────┴─────────┴─────────┴───────┘

// LocatorSize is the size of the sealed locator, and so the offset of the first piece after it.
const LocatorSize = 8 + seal.Overhead

// AppendTable appends the padding and the sealed table that end a payload now size bytes long, and
// returns the sealed locator that must start it.
func AppendTable(dst []byte, c seal.Cipher, size int64, table []byte) (extended, locator []byte) {
	sealedSize := len(table) + seal.Overhead
	padded := c.Pad(dst, size+int64(sealedSize))
	offset := size + int64(len(padded)-len(dst))
	locator = binary.LittleEndian.AppendUint32(nil, uint32(offset))
	locator = binary.LittleEndian.AppendUint32(locator, uint32(sealedSize))
	return c.Seal(padded, table, offset), c.Seal(nil, locator, 0)
}

// ReadTable returns the table of a file, which may be at most limit bytes long.
func (v *Vault) ReadTable(ctx context.Context, f File, c seal.Cipher, limit uint32) ([]byte, error) {
	locator, err := v.ReadPiece(ctx, f, c, Piece{0, LocatorSize})
	if err != nil {
		return nil, err
	}
	table := Piece{binary.LittleEndian.Uint32(locator), binary.LittleEndian.Uint32(locator[4:])}
	if table.Size > limit || int64(table.Size) > f.Size {
		return nil, Damaged(f.Name, errors.New("its table is longer than it can be"))
	}
	return v.ReadPiece(ctx, f, c, table)
}
