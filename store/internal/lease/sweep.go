package lease

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"peel/store/backend"
	"peel/store/internal/pack"
	"peel/store/internal/vault"
)

// Announce puts a sweep: the IDs of its packs, one after another. It returns the sweep's name.
// A full disk still takes an empty file, so there a sweep of one pack has the ID in its name instead.
//
// Only its owner may withdraw a sweep while any of its packs exist. An owner that seems dead may be
// asleep with its deletions half done, so others must treat those packs as gone, however old the sweep.
func Announce(ctx context.Context, v *vault.Vault, packs pack.Set) (string, error) {
	var record []byte
	for _, id := range slices.SortedFunc(maps.Keys(packs), pack.ID.Compare) {
		record = append(record, id[:]...)
	}
	name := newName() + sweepSuffix
	_, err := v.PutRecord(ctx, name, record)
	if errors.Is(err, backend.ErrNoSpace) && len(packs) == 1 {
		if err = Withdraw(ctx, v, name); err == nil {
			name = newName() + "." + hex.EncodeToString(record) + sweepSuffix
			err = v.Direct.Put(ctx, name, bytes.NewReader(nil))
		}
	}
	if err != nil {
		_ = Withdraw(ctx, v, name) // in case the put took effect; otherwise the next sweep finishes it
		return "", err
	}
	return name, nil
}

// MaxSweep is the most packs in one sweep.
const MaxSweep = vault.MaxRecord / len(pack.ID{})

// Withdraw removes a sweep, even if ctx is done.
func Withdraw(ctx context.Context, v *vault.Vault, name string) error { return cleanUp(ctx, v, name) }

func (s *survey) readSweep(ctx context.Context, file backend.Info) error {
	if id, ok := vault.SaltOf(strings.TrimPrefix(path.Ext(strings.TrimSuffix(file.Name, sweepSuffix)), ".")); ok {
		s.Sweeps[file.Name] = pack.Set{pack.ID(id): true}
		return nil
	}
	record, err := s.vault.ReadRecord(ctx, vault.Listed(file))
	if errors.Is(err, vault.ErrDamaged) {
		// Nothing can be learned from it. It counts as empty, so the next sweep removes it.
		s.vault.WarnOnce(file.Name, err)
	} else if err != nil {
		return err
	}
	packs := make(pack.Set)
	for ; len(record) >= len(pack.ID{}); record = record[len(pack.ID{}):] {
		packs[pack.ID(record)] = true
	}
	s.Sweeps[file.Name] = packs
	return nil
}
