package store

import (
	"context"
	"errors"
	"fmt"

	"peel/store/internal/index"
	"peel/store/internal/pack"
)

// A Visitor is told of a chunk that a snapshot needs. It returns false if it has been told before,
// so that a walk can skip what lies under a manifest that it has already seen.
type Visitor func(Class, ID) (first bool, err error)

// A Walker calls visit, from one goroutine, for every chunk that a snapshot's record leads to. It
// is how a store, which knows nothing of files, learns what is in use.
type Walker func(ctx context.Context, snapshot Record, visit Visitor) error

// errForgotten means that a snapshot was forgotten, and pruned by another process, while it was being
// walked. The marking must start over, since it has nodes as seen that it never got under.
var errForgotten = errors.New("a snapshot was forgotten meanwhile")

// walkSnapshots visits what the snapshots need. If one cannot be walked, then nothing is known to
// be unused, and it fails.
func (s *Store) walkSnapshots(ctx context.Context, snapshots []Record, walk Walker, visit Visitor) error {
	for _, snapshot := range snapshots {
		err := snapshot.Err
		if err == nil {
			err = walk(ctx, snapshot, visit)
		}
		if errors.Is(err, ErrDamaged) {
			if exists, statErr := s.vault.Exists(ctx, nameOf(snapshotDir, snapshot.ID)); snapshot.Err == nil && statErr == nil && !exists {
				return errForgotten
			}
		}
		if err != nil {
			return fmt.Errorf("cannot tell what snapshot %s needs: %w", snapshot.ID.Short(), err)
		}
	}
	return nil
}

// durableSnapshots lists the snapshots such that none which is absent can come back in a power cut.
func (s *Store) durableSnapshots(ctx context.Context) ([]Record, error) {
	snapshots, err := s.Snapshots(ctx)
	if err != nil {
		return nil, err
	}
	return snapshots, s.vault.Direct.Sync(ctx, snapshotDir)
}

// A bitset has one bit for each record of an index.
type bitset []uint64

func newBitset(n int) bitset { return make(bitset, (n+63)/64) }

func (b bitset) has(i int) bool { return b[i/64]&(1<<(i%64)) != 0 }
func (b bitset) set(i int)      { b[i/64] |= 1 << (i % 64) }
func (b bitset) clear(i int)    { b[i/64] &^= 1 << (i % 64) }

// copies appends to dst the record of a chunk in each existing pack that holds it.
func (inv *inventory) copies(ctx context.Context, dst []index.Record, class pack.Class, f *pack.Fingerprint) ([]index.Record, error) {
	_, _, err := inv.index.Find(ctx, class, f, func(r index.Record) bool {
		for _, earlier := range dst {
			if earlier.Pack.ID == r.Pack.ID && earlier.Chunk == r.Chunk {
				return false // the same copy, in a second segment
			}
		}
		if inv.has(r.Pack) {
			dst = append(dst, r)
		}
		return false
	})
	return dst, err
}

// visitor returns a Visitor that calls each once for a chunk, with all its copies, and every time
// for a chunk that has none. It marks all those copies in seen.
func (inv *inventory) visitor(ctx context.Context, seen bitset, each func(copies []index.Record) error) Visitor {
	var copies []index.Record
	return func(class Class, id ID) (bool, error) {
		var err error
		if copies, err = inv.copies(ctx, copies[:0], pack.Class(class), id.fingerprint()); err != nil {
			return false, err
		}
		if len(copies) > 0 && seen.has(copies[0].Number) {
			return false, nil
		}
		for _, r := range copies {
			seen.set(r.Number)
		}
		return true, each(copies)
	}
}
