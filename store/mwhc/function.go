// Package mwhc builds static functions: read-only maps from keys to r-bit values that do not store
// the keys, and so take under r + 1.5 bits a key.
//
// [Build] makes a [Function] from a sequence of pairs. [Function.Get] returns the value of any key
// that was in the sequence, and r evenly spread bits for any other. To tell most strangers apart,
// put check bits into the value.
//
// The construction is that of Majewski, Wormald, Havas and Czech. Each key picks three cells of a
// table, and the cells are filled so that those three sum to the key's value. The serialised form
// is stable, and the same on every platform; docs/mwhc.md defines it.
package mwhc

import (
	"encoding/binary"
	"math/bits"
)

// A Key may hold any bytes: keys need not look random.
type Key [16]byte

// A Function maps keys to values. It comes from [Build] or [Parse], never changes, and is safe for
// concurrent use.
type Function struct {
	data   []byte // the serialised form, which Get reads in place
	shards []shard
	mixer  mixer
	width  width
	keys   int
}

// A shard locates the table of the keys that hash to it.
type shard struct {
	lines  uint64 // offset in data of the first line
	values uint64 // offset in data of the first value, in bits
	third  uint64 // lines in each third of the table
	salt   uint64
}

// Get returns the value that k was built with. For any other key it returns Bits() bits that are
// spread evenly over such keys.
func (f *Function) Get(k Key) uint64 {
	sig := f.mixer.sign(&k)
	s := &f.shards[sig.shard(len(f.shards))]
	edge, sum := sig.edge(s.salt), sig.pad()
	if !f.width.ranked() {
		for _, cell := range cellsOf(edge, s.third) {
			sum += f.width.load(f.data, s.values, uint64(cell))
		}
		return sum & f.width.mask()
	}

	// No branch depends on what is loaded, so the cache misses of the three cells overlap. For
	// that, an unused cell loads its neighbour's value and masks it away.
	for part := range uint64(3) {
		n, rest := bits.Mul64(edge, s.third)
		bit, _ := bits.Mul64(rest, lineCells)
		at := s.lines + (part*s.third+n)*lineSize
		line := (*[lineSize]byte)(f.data[at : at+lineSize])

		half := bit >> 6 & 1
		word := binary.LittleEndian.Uint64(line[half*8:]) << (^bit & 63) // the cell's flag is on top
		below := bits.OnesCount64(word<<1) + bits.OnesCount64(binary.LittleEndian.Uint64(line[:])&-half)
		rank := uint64(binary.LittleEndian.Uint16(line[rankOffset:])) + uint64(below)

		sum += f.width.load(f.data, s.values, rank) & -(word >> 63)
		edge = bits.RotateLeft64(edge, edgeRotation)
	}
	return sum & f.width.mask()
}

// Len returns the number of distinct keys.
func (f *Function) Len() int { return f.keys }

// Bits returns the width of the values.
func (f *Function) Bits() int { return int(f.width) }

// Size returns the length in bytes of the serialised form. In memory, a Function takes that, a
// small constant, and 32 bytes for every 16,384 keys.
func (f *Function) Size() int { return len(f.data) }

// AppendBinary appends the serialised form to b. The error is always nil.
func (f *Function) AppendBinary(b []byte) ([]byte, error) { return append(b, f.data...), nil }

// MarshalBinary returns a copy of the serialised form. The error is always nil.
func (f *Function) MarshalBinary() ([]byte, error) { return f.AppendBinary(nil) }
