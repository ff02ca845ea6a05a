// Package vault reads and writes the repository's files: sealed pieces inside a parity envelope.
//
// A read takes the short way, one ranged read and a tag check. Only when that fails does it go to
// the parity, which also bypasses the cache.
package vault

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path"
	"sync"
	"sync/atomic"
	"syscall"

	"peel/store/backend"
	"peel/store/internal/parity"
	"peel/store/internal/seal"
)

// ErrDamaged marks every error that means the repository's bytes are wrong or lost.
var ErrDamaged = errors.New("damaged")

// Damaged returns the error for a file that is damaged in the way that cause describes.
func Damaged(name string, cause error) error {
	return fmt.Errorf("%s is %w: %w", name, ErrDamaged, cause)
}

// A File is a file of the repository, with its size as listed or indexed.
type File struct {
	Name string
	Size int64
}

// Listed returns the File that a listing describes.
func Listed(info backend.Info) File { return File{info.Name, info.Size} }

// SaltOf returns the 32 bytes that the last element of a name spells in lower-case hexadecimal.
func SaltOf(name string) (salt seal.Salt, ok bool) {
	base := path.Base(name)
	raw, err := hex.DecodeString(base)
	if err != nil || len(raw) != len(salt) || hex.EncodeToString(raw) != base {
		return salt, false
	}
	return seal.Salt(raw), true
}

// A Vault is a backend together with what it takes to read and write files there.
type Vault struct {
	Backend backend.Backend // through the cache, if there is one
	Direct  backend.Backend // never through the cache
	Keys    *seal.Keyring
	Parity  parity.Rate
	Warn    func(error)

	strict      bool     // a piece that needs parity counts as damaged
	warned      sync.Map // names of files
	corrections atomic.Int64
}

// Strict returns a vault for proving that pieces are intact in the storage: it opens them without
// the help of the cache or of parity.
func (v *Vault) Strict() *Vault {
	return &Vault{Backend: v.Direct, Direct: v.Direct, Keys: v.Keys, Parity: v.Parity, strict: true}
}

// WarnOnce passes on the first warning about each file.
func (v *Vault) WarnOnce(name string, err error) {
	if _, seen := v.warned.LoadOrStore(name, true); !seen && v.Warn != nil {
		v.Warn(err)
	}
}

// ReadRange fills p from the file's payload, unchecked. Bytes that are missing or unreadable are
// left as zeros, for the tags to catch.
func (v *Vault) ReadRange(ctx context.Context, f File, p []byte, offset int64) error {
	n, err := v.Backend.ReadAt(ctx, f.Name, p, parity.HeaderSize+offset)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
		clear(p[n:])
		return nil
	}
	return err
}

// OpenPiece opens a sealed piece that ReadRange has read, in place. If it does not open, OpenPiece
// reads it again through the parity.
func (v *Vault) OpenPiece(ctx context.Context, f File, c seal.Cipher, sealed []byte, offset int64) ([]byte, error) {
	if plain, err := c.Open(sealed, offset); err == nil {
		return plain, nil
	} else if v.strict {
		return nil, Damaged(f.Name, fmt.Errorf("the %d bytes at offset %d are wrong", len(sealed), offset))
	}
	envelope, err := v.Envelope(ctx, f)
	if err != nil {
		return nil, err
	}
	if offset+int64(len(sealed)) > envelope.PayloadSize() {
		return nil, Damaged(f.Name, errors.New("it is shorter than it should be"))
	}
	// What parity cannot correct may lie beside the piece, so the tag has the last word.
	if _, err := envelope.ReadAt(sealed, offset); err != nil && !errors.Is(err, parity.ErrDamaged) && !errors.Is(err, io.EOF) {
		return nil, err
	}
	plain, err := c.Open(sealed, offset)
	if err != nil {
		return nil, Damaged(f.Name, fmt.Errorf("the %d bytes at offset %d are wrong, and parity cannot correct them", len(sealed), offset))
	}
	v.corrected(f)
	return plain, nil
}

// Corrections returns how many reads have needed parity.
func (v *Vault) Corrections() int64 { return v.corrections.Load() }

func (v *Vault) corrected(f File) {
	v.corrections.Add(1)
	v.WarnOnce(f.Name, fmt.Errorf("%s is %w; parity corrected what was read", f.Name, ErrDamaged))
}

// A Piece is the place of a sealed piece in a payload.
type Piece struct {
	Offset, Size uint32
}

// End returns the offset just past the piece.
func (p Piece) End() int64 { return int64(p.Offset) + int64(p.Size) }

// ReadPiece returns the plain bytes of a piece. The caller bounds its size.
func (v *Vault) ReadPiece(ctx context.Context, f File, c seal.Cipher, p Piece) ([]byte, error) {
	sealed := make([]byte, p.Size)
	if err := v.ReadRange(ctx, f, sealed, int64(p.Offset)); err != nil {
		return nil, err
	}
	return v.OpenPiece(ctx, f, c, sealed, int64(p.Offset))
}

// Envelope opens the parity envelope of the file as it is in the storage.
func (v *Vault) Envelope(ctx context.Context, f File) (*parity.File, error) {
	envelope, err := parity.Open(remoteFile{ctx, v.Direct, f.Name}, f.Size)
	return envelope, classify(f.Name, err)
}

func classify(name string, err error) error {
	if errors.Is(err, parity.ErrDamaged) {
		return Damaged(name, err)
	}
	return err
}

// remoteFile adapts a blob to io.ReaderAt, for the length of one call.
type remoteFile struct {
	ctx     context.Context
	backend backend.Backend
	name    string
}

func (r remoteFile) ReadAt(p []byte, offset int64) (int, error) {
	return r.backend.ReadAt(r.ctx, r.name, p, offset)
}
