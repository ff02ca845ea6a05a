package store

import (
	"context"
	"errors"
	"slices"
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
	// A lease that is gone must not come back in a power cut, to tell its holder that all is well.
	if err := w.store.vault.Direct.Sync(ctx, lease.Dir); err != nil {
		return result, err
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
