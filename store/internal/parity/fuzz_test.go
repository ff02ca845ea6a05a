package parity

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
)

// reseal makes a header's own checksum right.
func reseal(file []byte) { binary.LittleEndian.PutUint32(file[20:], checksum(file[:20])) }

func FuzzOpen(f *testing.F) {
	for _, rate := range []Rate{0, 200, MaxRate} {
		f.Add(protected(randomBytes(300, 1), rate))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if data = slices.Clone(data); len(data) >= HeaderSize {
			reseal(data)
		}
		file, err := Open(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		payload := make([]byte, file.PayloadSize())
		_, readErr := file.ReadAt(payload, 0)
		health, err := file.Verify()
		if err != nil {
			t.Fatal(err)
		}
		var out bytes.Buffer
		err = file.Repair(&out)
		if health == Lost {
			if !errors.Is(err, ErrUncorrectable) {
				t.Fatalf("repair of a lost file gave %v", err)
			}
			return
		}
		if err != nil || readErr != nil || !bytes.HasPrefix(out.Bytes()[HeaderSize:], payload) {
			t.Fatalf("a %v file gave %v and %v, or other bytes", health, readErr, err)
		}
		if bytes.Equal(out.Bytes(), data) != (health == Intact) {
			t.Fatalf("repair disagrees that the file is %v", health)
		}
	})
}

func FuzzDamage(f *testing.F) {
	f.Add(uint16(200), uint16(200), uint16(30), uint16(1))
	f.Add(uint16(9000), uint16(1), uint16(8000), uint16(2000))
	f.Fuzz(func(t *testing.T, size, rate, off, length uint16) {
		file := protected(randomBytes(int(size), 2), Rate(rate))
		damaged := flipped(file, int(length)+1, int(off)%len(file))
		err := corrects(damaged, file)
		if err != nil && (length == 0 && rate > 0 || !errors.Is(err, ErrDamaged)) {
			t.Fatal(err)
		}
	})
}
