package store

import (
	"bytes"
	"encoding/hex"
	"fmt"

	"peel/store/internal/digest"
	"peel/store/internal/pack"
)

// An ID is the SHA-256 of a chunk or of a snapshot's record. Key files have random ones.
type ID [32]byte

// Sum returns the ID of some bytes.
func Sum(data []byte) ID { return digest.Sum(data) }

// SumAll sets ids[i] to the ID of chunks[i]. It is faster than a Sum for each.
func SumAll(ids []ID, chunks [][]byte) { digest.SumAll(ids, chunks) }

// String returns the ID in hexadecimal.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Short returns the first eight digits of the ID, which is how people see it.
func (id ID) Short() string { return hex.EncodeToString(id[:4]) }

// Compare orders IDs by their bytes.
func (id ID) Compare(other ID) int { return bytes.Compare(id[:], other[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *ID) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(id) {
		return fmt.Errorf("%q is not an ID of 64 hexadecimal digits", text)
	}
	*id = ID(raw)
	return nil
}

func (id *ID) fingerprint() *pack.Fingerprint { return (*pack.Fingerprint)(id) }

// A Class says what a chunk holds. The classes are stored and looked up apart, under different keys.
type Class uint8

const (
	// Content is the bytes of files. A write-only key can store them but not read them.
	Content = Class(pack.Content)
	// Manifest is what describes files. Any key can read it.
	Manifest = Class(pack.Manifest)
)

// MaxChunkSize is the limit on the length of a chunk. No chunk is empty.
const MaxChunkSize = pack.MaxChunk
