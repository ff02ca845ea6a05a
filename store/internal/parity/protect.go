package parity

import (
	"fmt"
	"io"
	"slices"
)

// Protect completes a file that consists of HeaderSize reserved bytes and then the payload. It
// fills in the header and appends the trailer, in place if the capacity is at least FileSize.
func Protect(file []byte, r Rate) []byte {
	if len(file) < HeaderSize {
		panic("parity: no room reserved for the header")
	}
	h := header{layout: plan(int64(len(file)-HeaderSize), r)}
	file = slices.Grow(file, int(h.size())-len(file))[:h.size()]
	clear(file[:HeaderSize])
	for i := range h.stripes() {
		start, end := h.dataSpan(i)
		h.encode(file[start:end], file[h.parityAt(i):], file[h.sumsAt(i)[0]:])
	}
	tables := h.sumsAt(0)
	table := file[tables[0]:][:h.tableLen()]
	copy(file[tables[1]:], table)
	h.digest = checksum(table)
	h.put(file)
	h.put(file[h.footerAt():])
	return file
}

// ProtectFile is Protect for a payload that already lies in f at offset HeaderSize. It holds one
// stripe in memory. It neither truncates nor syncs f.
func ProtectFile(f interface {
	io.ReaderAt
	io.WriterAt
}, payload int64, r Rate) error {
	if payload < 0 || payload > MaxPayload {
		return fmt.Errorf("cannot protect %d bytes: the limit is %d", payload, int64(MaxPayload))
	}
	h := header{layout: plan(payload, r)}
	// Writing the trailer would pad a short payload with zeros, so look for its end first.
	if err := readFull(f, make([]byte, min(1, payload)), h.body()-1); err != nil {
		return err
	}
	data, parity, sums := make([]byte, h.dataLen()), make([]byte, h.parityLen()), make([]byte, h.sumsLen())
	for i := range h.stripes() {
		start, end := h.dataSpan(i)
		from := max(start, HeaderSize) // the header's place stays zero
		if err := readFull(f, data[from-start:end-start], from); err != nil {
			return err
		}
		h.encode(data[:end-start], parity, sums)
		h.digest = extendChecksum(h.digest, sums)
		tables := h.sumsAt(i)
		if err := writeAt(f, parity, h.parityAt(i)); err != nil {
			return err
		}
		if err := writeAt(f, sums, tables[0], tables[1]); err != nil {
			return err
		}
	}
	var b [HeaderSize]byte
	h.put(b[:])
	return writeAt(f, b[:], h.footerAt(), 0)
}

func readFull(r io.ReaderAt, p []byte, off int64) error {
	n, err := r.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case err == io.EOF:
		return fmt.Errorf("file ends inside its payload: %w", io.ErrUnexpectedEOF)
	default:
		return err
	}
}

func writeAt(w io.WriterAt, p []byte, offsets ...int64) error {
	for _, off := range offsets {
		if _, err := w.WriteAt(p, off); err != nil {
			return err
		}
	}
	return nil
}
