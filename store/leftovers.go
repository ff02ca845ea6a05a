package store

import (
	"context"
	"path"
	"time"

	"peel/store/internal/index"
	"peel/store/internal/lease"
	"peel/store/internal/pack"
)

// clearLeftovers removes the temporary files and checkpoints of runs that were cut off. It lists
// them before the leases, so the writer of any that is in use shows up as active.
func (s *Store) clearLeftovers(ctx context.Context, own []string) error {
	files, err := s.vault.Direct.List(ctx, "")
	if err != nil {
		return err
	}
	state, err := lease.Survey(ctx, s.vault, own...)
	if err != nil {
		return err
	}
	busySince := oldestLease(state)
	var names []string
	for _, file := range files {
		var abandoned bool
		switch {
		case under(file.Name, checkpointDir):
			abandoned = busySince.IsZero() // a running backup may have resumed from an old one
		case !file.Partial || under(file.Name, lease.Dir):
		case under(file.Name, keyDir) || path.Dir(file.Name) == ".":
			// These are written without a lease.
			abandoned = !state.Now.IsZero() && state.Now.Sub(file.ModTime) > time.Hour
		default:
			abandoned = busySince.IsZero() || file.ModTime.Before(busySince)
		}
		if abandoned {
			names = append(names, file.Name)
		}
	}
	return s.remove(ctx, names)
}

// rewriteIndex makes the stored index list the packs that exist, in as few segments as it takes. It
// also removes the sweeps of other processes that have nothing left to delete.
func (s *Store) rewriteIndex(ctx context.Context, own []string) error {
	state, err := lease.Survey(ctx, s.vault, own...)
	if err != nil {
		return err
	}
	inv, err := s.takeInventory(ctx, index.Remember)
	if err != nil {
		return err
	}
	for name, packs := range state.Sweeps {
		if err := s.retireSweep(ctx, inv, name, packs); err != nil {
			return err
		}
	}
	if err := inv.settleAdopted(ctx, s); err != nil {
		return err
	}
	x, err := inv.index.Rewrite(ctx, inv.has)
	s.index.Store(x)
	return err
}

// retireSweep removes a sweep if all its packs are gone. Should one come back in a power cut, it is
// an ordinary pack again: the sweep's owner is past deleting it.
func (s *Store) retireSweep(ctx context.Context, inv *inventory, name string, packs pack.Set) error {
	for id := range packs {
		if _, exists := inv.packs[id]; exists {
			return nil
		}
	}
	return lease.Withdraw(ctx, s.vault, name)
}

func fileNames(files []namedFile) []string {
	names := make([]string, len(files))
	for i, file := range files {
		names[i] = file.Name
	}
	return names
}
