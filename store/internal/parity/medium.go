package parity

import (
	"errors"
	"io"
	"syscall"
)

// medium is a file that may be cut short or have bad sectors.
type medium struct {
	r    io.ReaderAt
	size int64
}

// read fills p from off, with zeros for the bytes that are past the end or in a bad sector, and
// reports whether there were none such. The checksums then treat the zeros as any other damage.
func (m medium) read(p []byte, off int64) (whole bool, err error) {
	whole, err = m.readOnce(p, off)
	if !errors.Is(err, syscall.EIO) {
		return whole, err
	}
	whole = true
	for len(p) > 0 {
		n := min(len(p), sector-int(off%sector))
		ok, err := m.readOnce(p[:n], off)
		if err != nil && !errors.Is(err, syscall.EIO) {
			return false, err
		}
		whole = whole && ok
		p, off = p[n:], off+int64(n)
	}
	return whole, nil
}

func (m medium) readOnce(p []byte, off int64) (whole bool, err error) {
	n := 0
	if present := min(int64(len(p)), m.size-off); present > 0 {
		n, err = m.r.ReadAt(p[:present], off)
	}
	clear(p[n:])
	// Only a bare EOF is the file's end. A wrapped one is a connection that dropped.
	if err == io.EOF {
		err = nil
	}
	return n == len(p), err
}

// checksum returns the CRC of a range, and whether all of it could be read.
func (m medium) checksum(off, length int64) (sum uint32, whole bool, err error) {
	buf := make([]byte, min(length, 256<<10))
	for length > 0 {
		p := buf[:min(length, int64(len(buf)))]
		if whole, err := m.read(p, off); err != nil || !whole {
			return 0, false, err
		}
		sum = extendChecksum(sum, p)
		off, length = off+int64(len(p)), length-int64(len(p))
	}
	return sum, true, nil
}
