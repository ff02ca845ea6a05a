package store

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"peel/store/internal/index"
	"peel/store/internal/lease"
	"peel/store/internal/pack"
)

// A Process is a backup or prune that holds a lease.
type Process struct {
	Host  string
	PID   int
	Since time.Time // by the storage's clock
}

func processes(leases []lease.Active) []Process {
	var all []Process
	for _, l := range leases {
		all = append(all, Process{l.Host, l.PID, l.Since})
	}
	return all
}

// A sweep is the only way that packs are deleted. Package lease explains why it is safe beside
// backups and other sweeps. It trusts nothing that was worked out before it was announced.
type sweep struct {
	store   *Store
	doomed  pack.Set
	own     []string // this process's lease, if it has one
	wait    time.Duration
	waiting func([]Process)
	mode    index.Mode
	// needs visits every chunk that must survive. It is called once the earlier writers are done.
	needs func(context.Context, Visitor) error
}

// swept is the outcome of a sweep.
type swept struct {
	deleted  int
	freed    int64
	spared   int       // doomed packs that turned out to be needed
	blockers []Process // if there are any, nothing was deleted
}

func (w *sweep) run(ctx context.Context) (result swept, err error) {
	v := w.store.vault
	name, err := lease.Announce(ctx, v, w.doomed)
	if err != nil {
		return result, err
	}
	// After a deletion fails it may yet take effect, so then the announcement has to stay.
	deleting := false
	defer func() {
		if !deleting {
			err = errors.Join(err, lease.Withdraw(ctx, v, name))
		}
	}()

	state, blockers, err := w.awaitWriters(ctx, append(w.own, name))
	if err != nil || len(blockers) > 0 {
		return swept{blockers: processes(blockers)}, err
	}
	inv, err := w.store.takeInventory(ctx, w.mode)
	if err != nil {
		return result, err
	}
	if err := inv.settleAdopted(ctx, w.store); err != nil {
		return result, err
	}
	spared, err := w.findNeeded(ctx, inv, state.Doomed())
	if err != nil {
		return result, err
	}
	var names []string
	for id := range w.doomed {
		if p, exists := inv.packs[id]; exists && !spared[id] {
			names = append(names, p.Name())
			result.freed += int64(p.Size)
		}
	}
	deleting = true
	if err := w.store.remove(ctx, names); err != nil {
		return swept{}, err
	}
	deleting = false
	result.deleted, result.spared = len(names), len(spared)
	return result, nil
}

// awaitWriters waits for the writers that began before the announcement, and returns those that
// outlast the wait. Later writers keep clear of the doomed packs, so nobody waits for a sweep.
func (w *sweep) awaitWriters(ctx context.Context, own []string) (state lease.State, blockers []lease.Active, err error) {
	deadline := time.Now().Add(w.wait)
	for pause, first := 20*time.Millisecond, true; ; pause, first = min(2*pause, 2*time.Second), false {
		if state, err = lease.Survey(ctx, w.store.vault, own...); err != nil {
			return state, nil, err
		}
		earlier := blockers
		blockers = slices.DeleteFunc(state.Active, func(l lease.Active) bool {
			return l.Job == lease.Sweep || !first && !slices.ContainsFunc(earlier, func(e lease.Active) bool { return e.Name == l.Name })
		})
		if len(blockers) == 0 || !time.Now().Before(deadline) {
			return state, blockers, nil
		}
		if first && w.waiting != nil {
			w.waiting(processes(blockers))
		}
		select {
		case <-time.After(min(pause, time.Until(deadline))):
		case <-ctx.Done():
			return state, nil, context.Cause(ctx)
		}
	}
}

// findNeeded returns the doomed packs that must stay. A doomed copy of a needed chunk may go only if
// there is another in a pack that no sweep has claimed, and that one has just been read back intact.
func (w *sweep) findNeeded(ctx context.Context, inv *inventory, claimed pack.Set) (pack.Set, error) {
	spared := make(pack.Set)
	var mu sync.Mutex
	spare := func(copies []index.Record) {
		mu.Lock()
		defer mu.Unlock()
		for _, r := range copies {
			if w.doomed[r.Pack.ID] {
				spared[r.Pack.ID] = true
			}
		}
	}
	var heirs []want
	readBack := func() error {
		batch := heirs
		heirs = heirs[:0]
		return w.store.fetch(ctx, batch, func(block []delivery) error {
			for _, d := range block {
				if d.err != nil {
					copies, err := inv.copies(ctx, nil, d.pack.Class, &d.Fingerprint)
					if err != nil {
						return err
					}
					spare(copies)
				}
			}
			return nil
		})
	}
	err := w.needs(ctx, inv.visitor(ctx, newBitset(inv.index.Len()), func(copies []index.Record) error {
		if !slices.ContainsFunc(copies, func(r index.Record) bool { return w.doomed[r.Pack.ID] }) {
			return nil
		}
		i := slices.IndexFunc(copies, func(r index.Record) bool {
			return !w.doomed[r.Pack.ID] && !claimed[r.Pack.ID] && inv.sound(r.Pack)
		})
		if i < 0 {
			spare(copies)
			return nil
		}
		if heirs = append(heirs, want{Chunk: copies[i].Chunk, pack: copies[i].Pack}); len(heirs) < batchChunks {
			return nil
		}
		return readBack()
	}))
	if err != nil {
		return nil, err
	}
	return spared, readBack()
}

// Unlock deletes the leases of processes that are dead or long silent, and with all set, the others
// too. It returns how many it deleted, and who is left. It cannot lose data: at worst, a backup whose
// lease it deleted fails.
func (s *Store) Unlock(ctx context.Context, all bool) (removed int, left []Process, err error) {
	own, release, err := s.sweeperLease(ctx)
	if err != nil {
		return 0, nil, err
	}
	defer release()
	state, err := lease.Survey(ctx, s.vault, own...)
	if err != nil || !all {
		return state.Broken, processes(state.Active), err
	}
	for _, l := range state.Active {
		if err := lease.Break(ctx, s.vault, l.Name); err != nil {
			return 0, nil, err
		}
	}
	return state.Broken + len(state.Active), nil, nil
}
