package parity

import (
	"errors"
	"fmt"
	"io"
	"sync"
)

// File reads a payload through its checksums and parity. It is safe for concurrent use.
type File struct {
	medium medium
	header header
	// table is the copy of the checksums that matches the header's digest, or noTable.
	table int

	mu sync.Mutex
	// last is the stripe that was corrected last: correction reads a whole stripe, and callers
	// tend to ask for its parts in turn.
	last *stripe
	// health is the verdict on the whole file, once ReadAt has needed it.
	health *Health
}

const noTable = -1

// Open finds the geometry of the size bytes in r, from the header or else from its copy at the
// end. It fails with ErrDamaged if both are unusable or the file ends before its payload does.
//
// In Open and the methods of File, syscall.EIO from r marks a bad sector, which counts as damage.
// Other errors of r are returned unchanged.
func Open(r io.ReaderAt, size int64) (*File, error) {
	m := medium{r, size}
	var fallback *File
	var refusal error
	for _, at := range []int64{0, max(0, size-HeaderSize)} {
		var b [HeaderSize]byte
		if _, err := m.read(b[:], at); err != nil {
			return nil, err
		}
		h, err := parseHeader(b[:])
		switch {
		case err != nil:
		case at == 0 && h.body() > size:
			err = fmt.Errorf("%w: %d bytes are too few for a payload of %d", ErrDamaged, size, h.payload)
		case at > 0 && h.footerAt() != at:
			err = fmt.Errorf("%w: footer belongs to a file of another size", ErrDamaged)
		}
		if err != nil {
			if refusal == nil || !errors.Is(err, ErrDamaged) {
				refusal = err
			}
			continue
		}
		// A misdirected write can leave the valid header of another file. The one that belongs
		// here is the one that a table agrees with.
		f := &File{medium: m, header: h, table: noTable}
		for table := range 2 {
			ok, err := f.tableIntact(table)
			if err != nil {
				return nil, err
			}
			if ok {
				f.table = table
				return f, nil
			}
		}
		if fallback == nil {
			fallback = f
		}
	}
	if fallback == nil {
		return nil, refusal
	}
	return fallback, nil
}

func (f *File) tableIntact(table int) (bool, error) {
	sum, whole, err := f.medium.checksum(f.header.sumsAt(0)[table], f.header.tableLen())
	return whole && sum == f.header.digest, err
}

// PayloadSize returns the length of the payload.
func (f *File) PayloadSize() int64 { return f.header.payload }

// ReadAt reads from offset off of the payload. It checks the shards that it touches, and corrects
// them if need be.
//
// If some are beyond correction it still fills p, with their bytes as stored and zeros for what
// is unreadable, and returns ErrUncorrectable. A caller with tags of its own can salvage from p.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errors.New("read at a negative offset")
	}
	var verdict error
	if rest := max(0, f.header.payload-off); int64(len(p)) > rest {
		p, verdict = p[:rest], io.EOF
	}
	for n := 0; n < len(p); {
		at := HeaderSize + off + int64(n)
		_, end := f.header.dataSpan(at / f.header.dataLen())
		part := p[n:min(int64(len(p)), int64(n)+end-at)]
		good, err := f.readWithinStripe(part, at)
		if err != nil {
			return n, err
		}
		if !good {
			verdict = ErrUncorrectable
		}
		n += len(part)
	}
	return len(p), verdict
}

// readWithinStripe fills p from offset at of the file, and reports whether the bytes are right.
func (f *File) readWithinStripe(p []byte, at int64) (bool, error) {
	h := f.header
	index, within := at/h.dataLen(), int(at%h.dataLen())
	first, last := within>>h.shift, (within+len(p)-1)>>h.shift

	shards := make([]byte, (last-first+1)<<h.shift)
	if _, err := f.readBody(shards, index*h.dataLen()+int64(first)<<h.shift); err != nil {
		return false, err
	}
	sums, err := f.readSums(index)
	if err != nil {
		return false, err
	}
	good := true
	for i := first; i <= last && good; i++ {
		good = sums.match(i, h.shard(shards, i-first))
	}
	if good {
		copy(p, shards[within-first<<h.shift:])
		return true, nil
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.last == nil || f.last.index != index {
		s := h.newStripe()
		if err := f.load(s, index); err != nil {
			return false, err
		}
		f.last = s
	}
	copy(p, f.last.data[within:])
	if !f.last.doubtful(first, last) {
		return true, nil
	}
	if f.table != noTable {
		return false, nil
	}
	// The fault may lie with the checksums alone, as in a file that lost its trailer. Only the
	// digest can tell, and it takes the whole payload.
	if f.health == nil {
		health, err := f.Verify()
		if err != nil {
			return false, err
		}
		f.health = &health
	}
	return *f.health != Lost, nil
}
