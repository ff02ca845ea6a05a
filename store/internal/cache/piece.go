package cache

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// A piece's file, with little-endian integers:
//
//	length u32 | sum u32 | page | sum u32 | page | sum u32 | ...
//
// Each page but the last has pageSize bytes. Each sum is the CRC-32C of the blob's name, the piece's
// index, the field's place and the field before it, so bytes that end up in another place fail too.
const (
	pageSize   = 4 << 10
	sumSize    = 4
	headerSize = 4 + sumSize
	stride     = pageSize + sumSize

	// batch is how many pages are read or written in one call.
	batch = 64
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	batches    = sync.Pool{New: func() any { return new([batch * stride]byte) }}
)

// A seed is the checksum of a piece's identity.
type seed uint32

const headerPlace = -1

func (id pieceID) seed() seed {
	return seed(crc32.Checksum(binary.LittleEndian.AppendUint64([]byte(id.name), uint64(id.index)), castagnoli))
}

// sum starts from a state that differs for each place, which the CRC carries through to its result.
func (s seed) sum(place int, field []byte) uint32 {
	return crc32.Update(uint32(s)+uint32(place), castagnoli, field)
}

// verify returns the field of a field and its sum.
func (s seed) verify(place int, summed []byte) ([]byte, bool) {
	field := summed[:len(summed)-sumSize]
	return field, s.sum(place, field) == binary.LittleEndian.Uint32(summed[len(field):])
}

func encodePiece(file io.Writer, id pieceID, data []byte) error {
	s, w := id.seed(), bufio.NewWriterSize(file, min(batch*stride, len(data)+stride))
	place := headerPlace
	emit := func(field []byte) { // Flush returns the first error.
		_, _ = w.Write(field)
		_, _ = w.Write(binary.LittleEndian.AppendUint32(w.AvailableBuffer(), s.sum(place, field)))
		place++
	}
	emit(binary.LittleEndian.AppendUint32(nil, uint32(len(data))))
	for page := range slices.Chunk(data, pageSize) {
		emit(page)
	}
	return w.Flush()
}

func pieceLength(file io.ReaderAt, s seed) (int, bool) {
	var header [headerSize]byte
	if n, _ := file.ReadAt(header[:], 0); n < headerSize {
		return 0, false
	}
	field, ok := s.verify(headerPlace, header[:])
	length := binary.LittleEndian.Uint32(field)
	return int(length), ok && length <= pieceSize
}

// decodePiece fills p from start on, as far as the piece goes. It reads only the pages under p.
func decodePiece(file io.ReaderAt, id pieceID, p []byte, start int) (int, bool) {
	s := id.seed()
	length, ok := pieceLength(file, s)
	if !ok {
		return 0, false
	}
	buffer := batches.Get().(*[batch * stride]byte)
	defer batches.Put(buffer)
	at, end := start, min(start+len(p), length)
	for at < end {
		page := at / pageSize
		pages := min(batch, (end-1)/pageSize+1-page)
		raw := buffer[:min(pages*pageSize, length-page*pageSize)+pages*sumSize]
		if n, _ := file.ReadAt(raw, int64(headerSize+page*stride)); n < len(raw) {
			return 0, false
		}
		for summed := range slices.Chunk(raw, stride) {
			data, ok := s.verify(at/pageSize, summed)
			if !ok {
				return 0, false
			}
			at += copy(p[at-start:], data[at%pageSize:])
		}
	}
	return at - start, true
}
