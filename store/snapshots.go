package store

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"golang.org/x/sync/errgroup"

	"peel/store/backend"
	"peel/store/internal/vault"
)

const (
	snapshotDir   = "snapshots"
	checkpointDir = "checkpoints"
)

// parallelRecords is how many small files are read or deleted at once.
const parallelRecords = 16

// A Record is a stored snapshot or checkpoint. The store does not look inside it.
type Record struct {
	ID   ID // the Sum of Data
	Data []byte
	Err  error // why it could not be read; it matches ErrDamaged
}

// Snapshots returns the record of every snapshot, in order of ID.
func (s *Store) Snapshots(ctx context.Context) ([]Record, error) { return s.records(ctx, snapshotDir) }

// Checkpoints returns the records that unfinished writers left. They are only hints: a prune may
// have removed any of their chunks.
func (s *Store) Checkpoints(ctx context.Context) ([]Record, error) {
	return s.records(ctx, checkpointDir)
}

// RemoveSnapshots forgets snapshots. Their chunks stay until [Store.Prune].
func (s *Store) RemoveSnapshots(ctx context.Context, ids ...ID) error {
	if err := s.needFullKey("forget snapshots"); err != nil {
		return err
	}
	// The caller chose what to remove by the snapshots it saw, so those must be durable first.
	if err := s.vault.Direct.Sync(ctx, snapshotDir); err != nil {
		return err
	}
	return s.remove(ctx, namesOf(snapshotDir, ids))
}

// RemoveCheckpoints removes checkpoints that are of no more use.
func (s *Store) RemoveCheckpoints(ctx context.Context, ids ...ID) error {
	return s.remove(ctx, namesOf(checkpointDir, ids))
}

func nameOf(dir string, id ID) string { return dir + "/" + id.String() }

func namesOf(dir string, ids []ID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = nameOf(dir, id)
	}
	return names
}

func (s *Store) remove(ctx context.Context, names []string) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRecords)
	for _, name := range names {
		group.Go(func() error { return s.vault.Backend.Delete(ctx, name) })
	}
	return group.Wait()
}

// A namedFile is a file whose name ends in an ID.
type namedFile struct {
	backend.Info
	id ID
}

// list returns the files of a directory that are named by an ID, in order. Others are not ours.
func (s *Store) list(ctx context.Context, dir string) ([]namedFile, error) {
	all, err := s.vault.Backend.List(ctx, dir)
	var files []namedFile
	for _, file := range all {
		if id, ok := vault.SaltOf(file.Name); ok {
			files = append(files, namedFile{file, ID(id)})
		}
	}
	slices.SortFunc(files, func(a, b namedFile) int { return a.id.Compare(b.id) })
	return files, err
}

func (s *Store) records(ctx context.Context, dir string) ([]Record, error) {
	files, err := s.list(ctx, dir)
	if err != nil {
		return nil, err
	}
	records := make([]Record, len(files))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRecords)
	for i, file := range files {
		group.Go(func() error {
			data, err := readRecord(ctx, s.vault, file)
			records[i] = Record{file.id, data, err}
			if errors.Is(err, ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(records, func(r Record) bool { return errors.Is(r.Err, fs.ErrNotExist) }), nil
}

func readRecord(ctx context.Context, v *vault.Vault, file namedFile) ([]byte, error) {
	data, err := v.ReadRecord(ctx, vault.Listed(file.Info))
	if err == nil && Sum(data) != file.id {
		return nil, vault.Damaged(file.Name, errors.New("its content does not match its name"))
	}
	return data, err
}
