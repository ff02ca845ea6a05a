package parity

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/iotest"
)

func open(t *testing.T, file []byte) *File {
	t.Helper()
	f, err := Open(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// recovers checks that r has the given health, and gives back the original's payload and bytes.
func recovers(r io.ReaderAt, size int, original []byte, want Health) error {
	f, err := Open(r, int64(size))
	if err != nil {
		return err
	}
	payload := make([]byte, f.PayloadSize())
	if _, err := f.ReadAt(payload, 0); err != nil || !bytes.HasPrefix(original[HeaderSize:], payload) {
		return errors.Join(errors.New("wrong payload"), err)
	}
	if health, err := f.Verify(); err != nil || health != want {
		return errors.Join(fmt.Errorf("health is %v", health), err)
	}
	repaired := bytes.NewBuffer(make([]byte, 0, len(original)))
	if err := f.Repair(repaired); err != nil || !bytes.Equal(repaired.Bytes(), original) {
		return errors.Join(errors.New("wrong repair"), err)
	}
	return nil
}

func corrects(damaged, original []byte) error {
	return recovers(bytes.NewReader(damaged), len(damaged), original, Correctable)
}

func flipped(file []byte, length int, offsets ...int) []byte {
	file = slices.Clone(file)
	for _, off := range offsets {
		for i := max(0, off); i < min(len(file), off+length); i++ {
			file[i] ^= byte(i) | 1
		}
	}
	return file
}

func TestIntact(t *testing.T) {
	for _, size := range []int{0, 1, 40, 3000} {
		for _, rate := range []Rate{0, 200, MaxRate} {
			payload := randomBytes(size, 1)
			file := protected(payload, rate)
			if err := recovers(bytes.NewReader(file), len(file), file, Intact); err != nil {
				t.Errorf("%d bytes at rate %d: %v", size, rate, err)
			}
			if err := iotest.TestReader(io.NewSectionReader(open(t, file), 0, int64(size)), payload); err != nil {
				t.Error(err)
			}
		}
	}
	f := open(t, protected([]byte("abc"), 200))
	for off, want := range map[int64]int{1: 2, 3: 0, 1 << 62: 0} {
		if n, err := f.ReadAt(make([]byte, 5), off); n != want || !errors.Is(err, io.EOF) {
			t.Errorf("read at %d = %d, %v", off, n, err)
		}
	}
}

func TestAnyByteOfASmallFile(t *testing.T) {
	for _, size := range []int{0, 1, 40, 41, 200, 1500} {
		for _, rate := range []Rate{1, 200, MaxRate} {
			file := protected(randomBytes(size, 2), rate)
			for i := range file {
				if err := corrects(flipped(file, 1, i), file); err != nil {
					t.Fatalf("%d bytes at rate %d, byte %d: %v", size, rate, i, err)
				}
			}
		}
	}
}

func TestAnyRunOfALargeFile(t *testing.T) {
	// The last shard holds one byte, so that a run can reach two shards, a table and parity.
	const size = 254*sector + 1 - HeaderSize
	for _, rate := range []Rate{1, 200} {
		t.Run(fmt.Sprint(rate), func(t *testing.T) {
			t.Parallel()
			file, l := protected(randomBytes(size, 3), rate), plan(size, rate)
			for _, edge := range []int64{l.dataLen(), l.body(), l.parityAt(0), l.parityAt(1), l.sumsAt(0)[1], l.size()} {
				for _, before := range []int{1, 2, sector / 2, sector} {
					if err := corrects(flipped(file, sector, int(edge)-before), file); err != nil {
						t.Errorf("run at %d: %v", int(edge)-before, err)
					}
				}
			}
			for _, off := range []int{0, 1, HeaderSize} {
				if err := corrects(flipped(file, sector, off), file); err != nil {
					t.Errorf("run at %d: %v", off, err)
				}
			}
		})
	}
}

// A misdirected write brings headers and checksums that are valid, but another file's.
func TestRunFromAnotherFile(t *testing.T) {
	file, other := protected(randomBytes(mib, 4), 200), protected(randomBytes(mib, 5), 200)
	for _, off := range []int{0, mib - 100, len(file) - sector} {
		damaged := slices.Clone(file)
		copy(damaged[off:off+sector], other[off:])
		if err := corrects(damaged, file); err != nil {
			t.Errorf("run at %d: %v", off, err)
		}
	}
}

func TestScatteredSectorsOfAPack(t *testing.T) {
	t.Parallel()
	const size = 16 * mib
	file, l := protected(randomBytes(size, 6), 200), plan(size, 200)
	// The header, four sectors of one stripe, others at random, and a sector of a table.
	sectors := []int{0, 50 * sector, 99 * sector, 400 * sector, int(l.body())}
	random := rand.New(rand.NewPCG(1, 2))
	for range 3 {
		sectors = append(sectors, (1024+random.IntN(3000))*sector)
	}
	if err := corrects(flipped(file, sector, sectors...), file); err != nil {
		t.Error(err)
	}
}

func TestCutShortOrExtended(t *testing.T) {
	for _, rate := range []Rate{0, 200} {
		const size = 3000
		file := protected(randomBytes(size, 7), rate)
		for n := range file {
			err := corrects(file[:n], file)
			if n >= HeaderSize+size && err != nil || n < HeaderSize+size && !errors.Is(err, ErrDamaged) {
				t.Fatalf("rate %d, cut to %d: %v", rate, n, err)
			}
		}
		for _, junk := range [][]byte{{0}, randomBytes(5000, 8), protected(nil, 200), file} {
			if err := corrects(slices.Concat(file, junk), file); err != nil {
				t.Errorf("rate %d, %d bytes of junk: %v", rate, len(junk), err)
			}
		}
	}
}

func TestBothTablesAndPayloadDamaged(t *testing.T) {
	const size = 100_000
	file, tables := protected(randomBytes(size, 9), 200), plan(size, 200).sumsAt(0)
	for _, second := range []int{0, 40} {
		if err := corrects(flipped(file, 1, 50_000, int(tables[0]), int(tables[1])+second), file); err != nil {
			t.Error(err)
		}
	}
}

func TestBeyondCorrection(t *testing.T) {
	const size, start, length = 300_000, 100_000, 30_000
	payload := randomBytes(size, 10)
	for name, damaged := range map[string][]byte{
		"long run":   flipped(protected(payload, 200), length, start),
		"no parity":  flipped(protected(payload, 0), 1, start),
		"no trailer": flipped(protected(payload, 200), 1, start)[:HeaderSize+size+100],
	} {
		f := open(t, damaged)
		got := make([]byte, size)
		n, err := f.ReadAt(got, 0)
		if n != size || !errors.Is(err, ErrUncorrectable) || !errors.Is(err, ErrDamaged) || !bytes.Equal(got, damaged[HeaderSize:][:size]) {
			t.Errorf("%s: read %d, %v; want the raw bytes", name, n, err)
		}
		if _, err := f.ReadAt(got[:1000], 10); err != nil || !bytes.Equal(got[:1000], payload[10:1010]) {
			t.Errorf("%s: a good range gave %v", name, err)
		}
		if health, err := f.Verify(); health != Lost || err != nil {
			t.Errorf("%s: Verify = %v, %v", name, health, err)
		}
		if err := f.Repair(io.Discard); !errors.Is(err, ErrUncorrectable) {
			t.Errorf("%s: Repair = %v", name, err)
		}
	}
}

// faulty fails every read that touches one sector.
type faulty struct {
	file []byte
	at   int64
	err  error
}

func (f faulty) ReadAt(p []byte, off int64) (int, error) {
	if off < f.at+sector && off+int64(len(p)) > f.at {
		return 0, f.err
	}
	return bytes.NewReader(f.file).ReadAt(p, off)
}

func TestReadErrors(t *testing.T) {
	payload := randomBytes(mib, 11)
	clear(payload[4*sector : 8*sector]) // an unreadable sector is damage even where zeros are right
	file := protected(payload, 200)
	badSector := &fs.PathError{Op: "read", Path: "pack", Err: syscall.EIO}
	dropped := fmt.Errorf("connection dropped: %w", io.EOF)
	for _, index := range []int{0, 5, 100, 256, 258, len(file) / sector} {
		at := int64(index * sector)
		if err := recovers(faulty{file, at, badSector}, len(file), file, Correctable); err != nil {
			t.Errorf("bad sector %d: %v", index, err)
		}
		if err := recovers(faulty{file, at, dropped}, len(file), file, Intact); !errors.Is(err, dropped) || errors.Is(err, ErrDamaged) {
			t.Errorf("failure at sector %d gave %v", index, err)
		}
	}
}

func TestConcurrentReads(t *testing.T) {
	payload := randomBytes(mib, 12)
	f := open(t, flipped(protected(payload, 200), 10, 5000, 900_000))
	var group sync.WaitGroup
	for _, off := range []int{4000, 4500, 899_000, 899_900} {
		group.Go(func() {
			got := make([]byte, 2000)
			if _, err := f.ReadAt(got, int64(off)); err != nil || !bytes.HasPrefix(payload[off:], got) {
				t.Errorf("wrong bytes at %d (%v)", off, err)
			}
		})
	}
	group.Wait()
}

func TestRefusedHeaders(t *testing.T) {
	file := make([]byte, 100)
	for _, l := range []layout{plan(MaxPayload, 200), {payload: -1, shift: 6, data: 1}, {shift: 60, data: 1}, {shift: 6}} {
		header{layout: l}.put(file)
		if _, err := Open(bytes.NewReader(file), 100); !errors.Is(err, ErrDamaged) {
			t.Errorf("%+v gave %v", l, err)
		}
	}
	file[4] = 2
	reseal(file)
	if _, err := Open(bytes.NewReader(file), 100); err == nil || errors.Is(err, ErrDamaged) {
		t.Errorf("a later version gave %v", err)
	}
}
