package mwhc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
)

// The serialised form. Integers are little-endian. The directory and each body are padded to a
// multiple of 16 bytes, so that in aligned data no line straddles two cache lines.
//
//	header     | "MWHC" | version u16 | r u16 | seed u64 | shards u32 |
//	directory  | keys u16 | attempt u16 |     for each shard
//	bodies     | lines | values |             for each shard
//	tail       | 16 bytes |                   so that a load at the last value stays in bounds
//
//	line       | 112 flags: which cells are used | rank u16: used cells in the lines before |
//
// In the ranked form, only used cells have a value. The plain form has a value for every cell, and
// no lines.
const (
	magic      = "MWHC"
	version    = 1
	headerSize = 20
	entrySize  = 4
	tailSize   = 16

	lineSize   = 16
	lineCells  = 112
	rankOffset = lineCells / 8

	maxKeys = math.MaxInt32
)

// ErrCorrupt is wrapped by the errors of [Parse] for bytes that are not a function.
var ErrCorrupt = errors.New("corrupt static function")

// A width is the number of bits in a value, from 1 to 64.
type width uint64

// ranked reports whether r + 1.41 bits a key beats the plain form's 1.23·r.
func (w width) ranked() bool { return w > 5 }

func (w width) mask() uint64 { return math.MaxUint64 >> (-w & 63) }

// load returns value i of the array at bit offset base. The bits above the width are arbitrary.
func (w width) load(data []byte, base, i uint64) uint64 {
	bit := base + i*uint64(w)
	at, shift := bit/8, bit%8
	v := binary.LittleEndian.Uint64(data[at:at+8]) >> shift
	if w > 57 {
		v |= uint64(data[at+8]) << (64 - shift)
	}
	return v
}

// body returns the sizes in bytes of the two parts of a shard with this many keys.
func (w width) body(keys int) (lines, values int) {
	n := 3 * thirdFor(keys)
	if w.ranked() {
		return n * lineSize, align((keys*int(w) + 7) / 8)
	}
	return 0, align(n * lineCells * int(w) / 8)
}

// thirdFor returns the lines in each third of a shard's table. Large hypergraphs peel above 1.222
// cells a key; the 32 more are the slack that small ones need.
func thirdFor(keys int) int {
	cells := keys*123/100 + 32
	return (cells + 3*lineCells - 1) / (3 * lineCells)
}

func align(size int) int { return (size + lineSize - 1) &^ (lineSize - 1) }

// bodiesOffset returns where the first shard's body starts.
func bodiesOffset(shards int) int { return align(headerSize + shards*entrySize) }

func putHeader(data []byte, w width, seed uint64, shards int) {
	copy(data, magic)
	binary.LittleEndian.PutUint16(data[4:], version)
	binary.LittleEndian.PutUint16(data[6:], uint16(w))
	binary.LittleEndian.PutUint64(data[8:], seed)
	binary.LittleEndian.PutUint32(data[16:], uint32(shards))
}

func putEntry(data []byte, shard, keys int, attempt uint16) {
	entry := data[headerSize+shard*entrySize:]
	binary.LittleEndian.PutUint16(entry, uint16(keys))
	binary.LittleEndian.PutUint16(entry[2:], attempt)
}

// Parse returns the function serialised in data. It keeps data instead of copying it, so the caller
// must not change it afterwards.
//
// The bytes may be untrusted: Parse checks all the structure that Get relies on, and reads no
// values. There is no checksum, so damage that keeps the structure gives wrong answers.
func Parse(data []byte) (*Function, error) {
	if len(data) < headerSize || string(data[:len(magic)]) != magic {
		return nil, fmt.Errorf("%w: no header", ErrCorrupt)
	}
	if v := binary.LittleEndian.Uint16(data[4:]); v != version {
		return nil, fmt.Errorf("%w: unknown version %d", ErrCorrupt, v)
	}
	w := width(binary.LittleEndian.Uint16(data[6:]))
	if w < 1 || w > 64 {
		return nil, fmt.Errorf("%w: values of %d bits", ErrCorrupt, w)
	}
	// No body is shorter than three lines, so the shard table is smaller than data.
	shards := binary.LittleEndian.Uint32(data[16:])
	if shards == 0 || uint64(shards) > uint64(len(data)/(entrySize+3*lineSize)) {
		return nil, fmt.Errorf("%w: %d shards in %d bytes", ErrCorrupt, shards, len(data))
	}

	f := &Function{
		data:   data,
		shards: make([]shard, shards),
		mixer:  newMixer(binary.LittleEndian.Uint64(data[8:])),
		width:  w,
	}
	at := bodiesOffset(len(f.shards))
	for i := range f.shards {
		entry := data[headerSize+i*entrySize:]
		keys := int(binary.LittleEndian.Uint16(entry))
		lines, values := w.body(keys)
		if lines+values+tailSize > len(data)-at {
			return nil, fmt.Errorf("%w: cut short in shard %d", ErrCorrupt, i)
		}
		if w.ranked() && !ranksAgree(data[at:at+lines], keys) {
			return nil, fmt.Errorf("%w: wrong ranks in shard %d", ErrCorrupt, i)
		}
		f.shards[i] = shard{
			lines:  uint64(at),
			values: uint64(at+lines) * 8,
			third:  uint64(thirdFor(keys)),
			salt:   saltOf(binary.LittleEndian.Uint16(entry[2:])),
		}
		f.keys += keys
		at += lines + values
	}
	if extra := len(data) - at - tailSize; extra != 0 {
		return nil, fmt.Errorf("%w: %d bytes past the end", ErrCorrupt, extra)
	}
	return f, nil
}

// ranksAgree reports whether each line's rank counts the flags before it, and there is one flag a
// key. Then no cell's rank exceeds keys.
func ranksAgree(lines []byte, keys int) bool {
	used := 0
	for ; len(lines) >= lineSize; lines = lines[lineSize:] {
		lo, hi := binary.LittleEndian.Uint64(lines), binary.LittleEndian.Uint64(lines[8:])
		if int(hi>>48) != used {
			return false
		}
		used += bits.OnesCount64(lo) + bits.OnesCount64(hi<<16)
	}
	return used == keys
}
