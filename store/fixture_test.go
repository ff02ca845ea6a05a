package store

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"peel/store/backend"
	"peel/store/backend/backendtest"
)

var cheap = PasswordCost{Passes: 1, MemoryKiB: 64}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func password(text string) Options {
	return Options{Password: func() (string, error) { return text, nil }}
}

func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

// A fixture is a repository in memory, with the password "secret" if it is encrypted.
type fixture struct {
	testing.TB
	backend.Backend
	disk *backendtest.Disk
}

func newFixture(t testing.TB, encrypted bool) fixture {
	disk := backendtest.NewDisk()
	f := fixture{t, disk.Backend(), disk}
	_, err := Init(t.Context(), f.Backend, InitOptions{Parity: DefaultParity, NoEncryption: !encrypted, Cost: cheap}, password("secret"))
	must(t, err)
	return f
}

func (f fixture) open() *Store { return f.openWith(password("secret")) }

func (f fixture) openWith(opts Options) *Store {
	f.Helper()
	s, err := Open(f.Context(), f.Backend, opts)
	must(f, err)
	return s
}

// hooked returns the fixture with a hook on its backend.
func (f fixture) hooked(hook func(backendtest.Op) error) fixture {
	f.Backend = backendtest.Hook(f.Backend, hook)
	return f
}

func (f fixture) files(dir string) []backend.Info {
	f.Helper()
	files, err := f.List(f.Context(), dir)
	must(f, err)
	return files
}

func (f fixture) bytesOf(file backend.Info) []byte {
	f.Helper()
	data := make([]byte, file.Size)
	_, err := f.ReadAt(f.Context(), file.Name, data, 0)
	must(f, err)
	return data
}

func (f fixture) replace(name string, data []byte) {
	f.Helper()
	must(f, f.Put(f.Context(), name, bytes.NewReader(data)))
}

func (f fixture) writer(s *Store, c Compression) *Writer {
	f.Helper()
	w, err := s.NewWriter(f.Context(), WriterOptions{Compression: c})
	must(f, err)
	return w
}

func (f fixture) put(w *Writer, class Class, chunks ...[]byte) []ID {
	f.Helper()
	ids := make([]ID, len(chunks))
	must(f, w.Put(class, ids, chunks))
	return ids
}

// commit saves chunks under a snapshot that walkIDs can walk, and returns what that wrote.
func (f fixture) commit(s *Store, class Class, chunks ...[]byte) (ID, Written) {
	f.Helper()
	w := f.writer(s, CompressOff)
	defer w.Close()
	id, err := w.Commit(recordOf(class, f.put(w, class, chunks...)))
	must(f, err)
	return id, w.Written()
}

func recordOf(class Class, ids []ID) []byte {
	record := []byte{byte(class)}
	for _, id := range ids {
		record = append(record, id[:]...)
	}
	return record
}

func walkIDs(_ context.Context, snapshot Record, visit Visitor) error {
	for id := range slices.Chunk(snapshot.Data[1:], len(ID{})) {
		if _, err := visit(Class(snapshot.Data[0]), ID(id)); err != nil {
			return err
		}
	}
	return nil
}

// mustHold requires Read to give each chunk once.
func (f fixture) mustHold(s *Store, class Class, chunks ...[]byte) {
	f.Helper()
	ids, times := make([]ID, len(chunks)), make([]int, len(chunks))
	SumAll(ids, chunks)
	must(f, s.Read(f.Context(), class, ids, func(results []Result) error {
		for _, r := range results {
			if times[r.Index]++; r.Err != nil {
				return r.Err
			} else if !bytes.Equal(r.Data, chunks[r.Index]) {
				f.Errorf("chunk %d is wrong", r.Index)
			}
		}
		return nil
	}))
	if slices.Min(times) != 1 || slices.Max(times) != 1 {
		f.Errorf("chunks had from %d to %d results", slices.Min(times), slices.Max(times))
	}
}
