package vault

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"peel/store/backend"
	"peel/store/internal/parity"
	"peel/store/internal/seal"
)

// MaxRecord is the limit on a record that is read whole. A snapshot's is about a kilobyte, and a
// sweep's takes 32 bytes a pack.
const MaxRecord = 64 << 20

// maxRecordFile leaves room for a record's seal and for the most parity.
const maxRecordFile = 2 * MaxRecord

// Wrap returns the file that holds a payload.
func Wrap(payload []byte, rate parity.Rate) []byte {
	file := make([]byte, parity.HeaderSize, parity.FileSize(int64(len(payload)), rate))
	return parity.Protect(append(file, payload...), rate)
}

// PutRecord seals a record and stores it as a file, whose size it returns.
func (v *Vault) PutRecord(ctx context.Context, name string, record []byte) (int64, error) {
	if len(record) > MaxRecord {
		return 0, fmt.Errorf("%s would take %d bytes, and the limit is %d", name, len(record), MaxRecord)
	}
	file := Wrap(v.Keys.Box(name, record), v.Parity)
	return int64(len(file)), v.Backend.Put(ctx, name, bytes.NewReader(file))
}

// Exists reports whether the storage has a file that is not empty under a name.
func (v *Vault) Exists(ctx context.Context, name string) (bool, error) {
	_, err := v.Direct.ReadAt(ctx, name, make([]byte, 1), 0)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) {
		return false, nil
	}
	return err == nil, err
}

// ReadRecord returns what PutRecord stored.
func (v *Vault) ReadRecord(ctx context.Context, f File) ([]byte, error) {
	box, err := v.ReadPayload(ctx, f)
	if err != nil {
		return nil, err
	}
	record, err := v.Keys.Unbox(f.Name, box)
	if errors.Is(err, seal.ErrTag) {
		return nil, Damaged(f.Name, err)
	}
	return record, err
}

// ReadPayload returns the whole payload of a small file, corrected by its parity.
func (v *Vault) ReadPayload(ctx context.Context, f File) ([]byte, error) {
	if f.Size > maxRecordFile {
		return nil, Damaged(f.Name, fmt.Errorf("it has %d bytes, and the limit is %d", f.Size, maxRecordFile))
	}
	payload, intact, err := readPayload(ctx, v.Backend, f)
	if err == nil && !intact || errors.Is(err, ErrDamaged) { // perhaps only in the cache
		payload, intact, err = readPayload(ctx, v.Direct, f)
	}
	if err == nil && !intact {
		v.corrected(f)
	}
	return payload, err
}

func readPayload(ctx context.Context, b backend.Backend, f File) (payload []byte, intact bool, err error) {
	file := make([]byte, f.Size)
	n, err := ReadAround(ctx, b, f.Name, file, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	envelope, err := parity.Open(bytes.NewReader(file[:n]), int64(n))
	if err != nil {
		return nil, false, classify(f.Name, err)
	}
	health, err := envelope.Verify()
	if err != nil {
		return nil, false, classify(f.Name, err)
	}
	payload = make([]byte, envelope.PayloadSize())
	if _, err := envelope.ReadAt(payload, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, false, classify(f.Name, err)
	}
	return payload, health == parity.Intact, nil
}
