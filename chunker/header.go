package chunker

import (
	"bytes"
	"encoding/binary"
)

const (
	blockSize = 512
	// sizeLimit, 1 EiB, is above the size of any member, and keeps offsets from overflowing.
	sizeLimit = 1 << 60
)

// A block is the unit of a tar archive. Of a header, these fields matter here:
//
//	offset  length
//	     0     100  name
//	   124      12  size: octal, or big-endian binary after a byte 0x80
//	   148       8  checksum: octal; the sum of all bytes, with this field taken as spaces
//	   156       1  type
//	   257       6  "ustar\x00" if there is a prefix
//	   345     155  prefix of the name
//	   482       1  in an old GNU sparse header, whether a block of the sparse map follows
type block [blockSize]byte

const (
	typeFlag              = 156
	sparseHeaderContinues = 482
	sparseMapContinues    = 504 // the same flag in each block of the map
)

const (
	typeHardLink   = '1'
	typeSymlink    = '2'
	typeChar       = '3'
	typeBlock      = '4'
	typeDirectory  = '5'
	typeFIFO       = '6'
	typeLongLink   = 'K'
	typeLongName   = 'L'
	typeSparse     = 'S'
	typeSolarisPax = 'X'
	typePaxGlobal  = 'g'
	typePax        = 'x'
)

// size returns the size field, and whether b is a header at all.
func (b *block) size() (int64, bool) {
	if !b.checksumMatches() {
		return 0, false
	}
	field := b[124:136]
	if field[0] < 0x80 {
		return parseOctal(field)
	}
	size := binary.BigEndian.Uint64(field[4:])
	return int64(size), binary.BigEndian.Uint32(field) == 0x80<<24 && size < sizeLimit
}

func (b *block) checksumMatches() bool {
	// Nearly every file that is not an archive fails this first test.
	want, ok := parseOctal(b[148:156])
	if !ok || want == 0 {
		return false
	}
	// Four sums of 16 bits each, which 128 bytes cannot overflow, and eight counts of high bits.
	var sums, highs uint64
	const evenBytes, lowBits = 0x00ff00ff00ff00ff, 0x0101010101010101
	for i := 0; i < blockSize; i += 8 {
		w := binary.LittleEndian.Uint64(b[i:])
		sums += w&evenBytes + w>>8&evenBytes
		highs += w >> 7 & lowBits
	}
	sum := addQuarters(sums)
	for _, c := range b[148:156] {
		sum += ' ' - int64(c)
	}
	// Some writers add up signed bytes.
	return want == sum || want == sum-256*addQuarters(highs&evenBytes+highs>>8&evenBytes)
}

func addQuarters(w uint64) int64 {
	return int64(w&0xffff + w>>16&0xffff + w>>32&0xffff + w>>48)
}

// parseOctal reads octal digits, if any, between runs of spaces and NULs.
func parseOctal(field []byte) (n int64, ok bool) {
	ended := false
	for _, c := range field {
		switch {
		case c == ' ' || c == 0:
			ended = n > 0
		case c-'0' > 7 || ended:
			return 0, false
		default:
			n = n<<3 | int64(c-'0')
		}
	}
	return n, true
}

// addName returns h extended by the name in the header b.
func (b *block) addName(h nameHash) nameHash {
	if string(b[257:263]) == "ustar\x00" {
		prefix, _, _ := bytes.Cut(b[345:500], []byte{0})
		h = h.add(prefix)
	}
	name, _, _ := bytes.Cut(b[:100], []byte{0})
	return h.add(name)
}

// A nameHash digests a member's name, piece by piece. It only spreads Close points evenly: a
// collision costs nothing.
type nameHash uint64

// golden is 2^64 over the golden ratio: an odd multiplier whose bits have no pattern.
const golden = 0x9e3779b97f4a7c15

func (h nameHash) add(piece []byte) nameHash {
	for _, c := range piece {
		h = (h + nameHash(c)) * golden
	}
	return h
}

// draw returns 32 evenly spread bits that depend on the name and the key.
func (h nameHash) draw(key uint32) uint64 {
	x := (uint64(h) + uint64(key)) * golden
	return (x ^ x>>32) * golden >> 32
}
