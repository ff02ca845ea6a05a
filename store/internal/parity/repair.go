package parity

import (
	"bytes"
	"io"
)

// Verify reads every byte of the file and judges it. Damage is not an error: an error means that
// the file could not be judged, and comes with Lost.
func (f *File) Verify() (Health, error) {
	intact, err := f.frameIntact()
	if err != nil {
		return Lost, err
	}
	right, err := f.rebuild(func(s *stripe, _ []byte) error {
		intact = intact && !s.damaged
		return nil
	})
	switch {
	case err != nil || !right:
		return Lost, err
	case intact:
		return Intact, nil
	default:
		return Correctable, nil
	}
}

// frameIntact checks all that no shard covers: the length, both headers and both tables.
func (f *File) frameIntact() (bool, error) {
	if f.medium.size != f.header.size() {
		return false, nil
	}
	var want, got [HeaderSize]byte
	f.header.put(want[:])
	for i, at := range []int64{0, f.header.footerAt()} {
		if whole, err := f.medium.read(got[:], at); err != nil || !whole || !bytes.Equal(got[:], want[:]) {
			return false, err
		}
		if ok, err := f.tableIntact(i); err != nil || !ok {
			return false, err
		}
	}
	return true, nil
}

// Repair writes the file to w as it was first written. It fails with ErrUncorrectable if the file
// is Lost; after any error, what it wrote must be thrown away.
//
// It reads the file twice, and holds one stripe and the table, which is 4 bytes a shard.
func (f *File) Repair(w io.Writer) error {
	h := f.header
	var frame [HeaderSize]byte
	h.put(frame[:])
	var table []byte
	write := func(parts ...[]byte) error {
		for _, p := range parts {
			if _, err := w.Write(p); err != nil {
				return err
			}
		}
		return nil
	}
	pass := func(visit func(*stripe, []byte) error) error {
		right, err := f.rebuild(visit)
		if err == nil && !right {
			return ErrUncorrectable
		}
		return err
	}

	err := pass(func(s *stripe, sums []byte) error {
		table = append(table, sums...)
		start, end := h.dataSpan(s.index)
		if start == 0 {
			return write(frame[:], s.data[HeaderSize:end])
		}
		return write(s.data[:end-start])
	})
	if err != nil {
		return err
	}
	if err := write(table); err != nil {
		return err
	}
	if err := pass(func(s *stripe, _ []byte) error { return write(s.parity) }); err != nil {
		return err
	}
	return write(table, frame[:])
}

// rebuild visits each stripe, corrected, with its parity and checksums made afresh from its data.
// It reports whether those checksums give the header's digest, that is, whether all was right.
func (f *File) rebuild(visit func(s *stripe, sums []byte) error) (bool, error) {
	h := f.header
	s, sums := h.newStripe(), make([]byte, h.sumsLen())
	var digest uint32
	for i := range h.stripes() {
		if err := f.load(s, i); err != nil {
			return false, err
		}
		if f.table != noTable && s.doubtful(0, h.data-1) {
			return false, nil
		}
		start, end := h.dataSpan(i)
		h.encode(s.data[:end-start], s.parity, sums)
		digest = extendChecksum(digest, sums)
		if err := visit(s, sums); err != nil {
			return false, err
		}
	}
	return digest == h.digest, nil
}
