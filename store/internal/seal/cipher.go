// Package seal holds all of the repository's cryptography.
//
// Every file has a key of its own, derived from a random [Salt] that is used once. Within a file,
// the nonce of a piece is its offset. So no nonce repeats under a key, and a piece opens only in
// the file and at the place where it was sealed.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
)

// Overhead is how much longer a sealed piece is than its plain bytes.
const Overhead = 16

// ErrTag means that a piece is not what was sealed at its place.
var ErrTag = errors.New("its authentication tag does not match")

// A Salt makes the key of one file. It is public.
type Salt [32]byte

// NewSalt returns a random salt.
func NewSalt() (s Salt) {
	fill(s[:])
	return s
}

func fill(p []byte) {
	_, _ = rand.Read(p) // documented never to fail
}

// A Cipher seals and opens the pieces of one file with AES-256-GCM.
type Cipher struct {
	aead cipher.AEAD
	// clear leaves the bytes readable and passes them as additional data, which makes the tag a
	// checksum. A repository without encryption thus has the same layout and the same checks.
	clear bool
}

func newCipher(key [32]byte, readable bool) Cipher {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // the key has a valid length
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // the block is AES
	}
	return Cipher{aead, readable}
}

func nonce(offset int64) []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 0, 12), uint64(offset))[:12]
}

// Seal appends to dst the sealed form of plain, for the given offset in the file's payload. The
// caller must seal at most one piece for each offset.
func (c Cipher) Seal(dst, plain []byte, offset int64) []byte {
	dst = slices.Grow(dst, len(plain)+Overhead) // GCM would grow it by just enough, and so copy it at every call
	if c.clear {
		return c.aead.Seal(append(dst, plain...), nonce(offset), nil, plain)
	}
	return c.aead.Seal(dst, nonce(offset), plain, nil)
}

// Open checks a sealed piece and returns its plain bytes, which overwrite the start of it.
func (c Cipher) Open(sealed []byte, offset int64) ([]byte, error) {
	if len(sealed) < Overhead {
		return nil, ErrTag
	}
	plain := sealed[:len(sealed)-Overhead]
	var err error
	if c.clear {
		_, err = c.aead.Open(nil, nonce(offset), sealed[len(plain):], plain)
	} else {
		_, err = c.aead.Open(plain[:0], nonce(offset), sealed, nil)
	}
	if err != nil {
		return nil, ErrTag
	}
	return plain, nil
}
