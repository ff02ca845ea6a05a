package vault

import (
	"bytes"
	"errors"
	"testing"

	"peel/store/backend/backendtest"
	"peel/store/internal/parity"
	"peel/store/internal/seal"
)

func holding(t *testing.T, file []byte) (*Vault, File) {
	b := backendtest.NewDisk().Backend()
	if err := b.Put(t.Context(), "file", bytes.NewReader(file)); err != nil {
		t.Fatal(err)
	}
	return &Vault{Backend: b, Direct: b, Keys: new(seal.Keyring)}, File{"file", int64(len(file))}
}

var cipher = new(seal.Keyring).Catalog(seal.Index, seal.Salt{})

func withTable(table string) []byte {
	payload, locator := AppendTable(make([]byte, LocatorSize), cipher, LocatorSize, []byte(table))
	copy(payload, locator)
	return Wrap(payload, 200)
}

func TestOnlyAStrictVaultRefusesWhatParityCorrects(t *testing.T) {
	file := withTable("table")
	file[parity.HeaderSize+LocatorSize] ^= 1
	v, f := holding(t, file)
	warnings := 0
	v.Warn = func(error) { warnings++ }
	for range 2 {
		if got, err := v.ReadTable(t.Context(), f, cipher, 100); string(got) != "table" || warnings != 1 {
			t.Errorf("%q, %v, with %d warnings", got, err, warnings)
		}
	}
	if _, err := v.Strict().ReadTable(t.Context(), f, cipher, 100); !errors.Is(err, ErrDamaged) {
		t.Errorf("strict: %v", err)
	}
}

func FuzzReadTable(f *testing.F) {
	f.Add(withTable("table"), []byte("\x18\x00\x00\x00\x15\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, file, locator []byte) {
		// Sealing the locator takes the fuzzer past its tag.
		if len(file) > parity.HeaderSize {
			file = bytes.Clone(file)
			copy(file[parity.HeaderSize:], cipher.Seal(nil, locator, 0))
		}
		v, f := holding(t, file)
		if table, err := v.ReadTable(t.Context(), f, cipher, 1<<30); err != nil && !errors.Is(err, ErrDamaged) || len(table) > len(file) {
			t.Errorf("%d bytes, %v", len(table), err)
		}
	})
}

func FuzzReadRecord(f *testing.F) {
	f.Add(Wrap(new(seal.Keyring).Box("file", []byte("record")), 200))
	f.Fuzz(func(t *testing.T, file []byte) {
		v, f := holding(t, file)
		if record, err := v.ReadRecord(t.Context(), f); err == nil && string(record) != "record" || err != nil && !errors.Is(err, ErrDamaged) {
			t.Errorf("%q, %v", record, err)
		}
	})
}
