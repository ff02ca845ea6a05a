package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"peel/store/backend"
	"peel/store/internal/index"
	"peel/store/internal/lease"
	"peel/store/internal/pack"
)

// PruneOptions configure [Store.Prune].
type PruneOptions struct {
	// Walk tells what a snapshot needs.
	Walk Walker
	// MaxUnused is the fraction of the packs' bytes that may stay unused, to save rewriting them.
	MaxUnused float64
	// Compression is for the chunks that are rewritten.
	Compression Compression
	// Wait is how long to wait for backups that began earlier. Waiting, if set, is told who they are.
	Wait    time.Duration
	Waiting func([]Process)
	// Progress, if set, is told how many of the bytes to rewrite are done.
	Progress func(done, total int64)
}

// Pruned says what a prune did or, in a dry run, would do.
type Pruned struct {
	DeletedPacks   int   // rewritten ones included
	RewrittenPacks int   // packs whose live chunks were copied to new ones
	FreedBytes     int64 // by which the repository shrank
	UnusedBytes    int64 // left in packs that were kept
	MissingChunks  int   // references from snapshots to chunks that were already lost

	// PendingBytes could not be freed because the PendingOn backups outlasted the wait. The next
	// prune frees them.
	PendingBytes int64
	PendingOn    []Process
	// OutOfRoom says that the storage was too full to rewrite all that MaxUnused asked for.
	OutOfRoom bool
}

// Prune deletes the chunks that no snapshot needs, merges the index, and clears what interrupted
// runs left behind. It may run beside backups, reads and other prunes, and be cut off at any point.
func (s *Store) Prune(ctx context.Context, opts PruneOptions) (Pruned, error) {
	if err := s.needFullKey("prune"); err != nil {
		return Pruned{}, err
	}
	if opts.Walk == nil || !(opts.MaxUnused >= 0 && opts.MaxUnused <= 1) {
		return Pruned{}, errors.New("a prune needs a walker, and a share of unused space from 0 to 1")
	}
	if s.noConfig != nil {
		return Pruned{}, s.noConfig
	}
	own, release, err := s.sweeperLease(ctx)
	if err != nil {
		return Pruned{}, err
	}
	defer release()
	p := &pruner{store: s, opts: opts, own: own, mode: index.Store}
	if s.opts.DryRun {
		return p.rehearse(ctx)
	}
	before, err := s.Space(ctx)
	if err != nil {
		return Pruned{}, err
	}
	if err := p.run(ctx); err != nil {
		return p.report, err
	}
	if len(p.report.PendingOn) == 0 && !p.busy {
		// With nobody else writing, the files tell more exactly than the packs alone.
		after, err := s.Space(ctx)
		if err != nil {
			return p.report, err
		}
		p.report.FreedBytes = max(p.report.FreedBytes, before.Total()-after.Total())
	}
	p.report.FreedBytes = max(0, p.report.FreedBytes)
	return p.report, nil
}

// sweeperLease takes a lease if there is room for one. It only keeps others off the files that this
// process is writing; safety does not depend on it.
func (s *Store) sweeperLease(ctx context.Context) (own []string, release func(), err error) {
	l, err := lease.Acquire(ctx, s.vault, lease.Sweep)
	if errors.Is(err, backend.ErrNoSpace) {
		return nil, func() {}, nil
	} else if err != nil {
		return nil, nil, err
	}
	return []string{l.Name}, func() { s.release(ctx, l) }, nil
}

type pruner struct {
	store  *Store
	opts   PruneOptions
	own    []string
	mode   index.Mode // Remember once the storage has proved full
	busy   bool       // another process has been seen at work
	report Pruned
}

func (p *pruner) plan(ctx context.Context, room int64) (*plan, error) {
	state, err := lease.Survey(ctx, p.store.vault, p.own...)
	if err != nil {
		return nil, err
	}
	p.busy = p.busy || len(state.Active) > 0
	plan, err := p.store.makePlan(ctx, p.opts, state, p.mode, room)
	if err != nil {
		return nil, err
	}
	p.report.MissingChunks, p.report.UnusedBytes = plan.missing, 0
	for _, u := range plan.keep {
		p.report.UnusedBytes += u.fileBytes(u.unused())
	}
	return plan, nil
}

func (p *pruner) rehearse(ctx context.Context) (Pruned, error) {
	p.mode = index.Remember
	plan, err := p.plan(ctx, math.MaxInt64)
	if err != nil {
		return Pruned{}, err
	}
	p.report.DeletedPacks, p.report.RewrittenPacks = len(plan.dead)+len(plan.repack), len(plan.repack)
	for _, u := range append(plan.dead, plan.repack...) {
		p.report.FreedBytes += u.fileBytes(u.unused())
	}
	return p.report, nil
}

// run takes one round, unless the storage is full. Then it deletes the index, which packs can
// replace, and takes turns: free what needs no writing, rewrite as much as might fit, and again.
func (p *pruner) run(ctx context.Context) error {
	if err := p.store.clearLeftovers(ctx, p.own); err != nil {
		return err
	}
	room := int64(math.MaxInt64) // what a round may rewrite
	for sweepOnly := false; ; {
		limit := room
		if sweepOnly {
			limit = 0
		}
		round, err := p.round(ctx, limit)
		if errors.Is(err, backend.ErrNoSpace) && !sweepOnly {
			if p.mode == index.Store {
				if err := p.discardIndex(ctx); err != nil {
					return err
				}
			}
			if round.rewriting > 0 {
				room = round.rewriting / 2
			}
			sweepOnly = true
			continue
		}
		if err != nil {
			return err
		}
		p.report.OutOfRoom = round.postponed > 0
		if !p.report.OutOfRoom || len(p.report.PendingOn) > 0 || round.deleted == 0 && !sweepOnly {
			return p.tidy(ctx)
		}
		sweepOnly = false
		room += min(round.freed, math.MaxInt64-room)
	}
}

func (p *pruner) discardIndex(ctx context.Context) error {
	p.mode = index.Remember
	x, err := p.store.reloadIndex(ctx)
	if err != nil {
		return err
	}
	return x.Discard(ctx)
}

type round struct {
	rewriting int64 // live bytes that it set out to rewrite
	postponed int
	deleted   int
	freed     int64 // net
}

func (p *pruner) round(ctx context.Context, room int64) (r round, err error) {
	plan, err := p.plan(ctx, room)
	if err != nil {
		return r, err
	}
	r.postponed = plan.postponed
	doomed, size := make(pack.Set), int64(0)
	for _, u := range append(plan.dead, plan.repack...) {
		if len(doomed) < lease.MaxSweep { // the next prune takes the rest
			doomed[u.ID], size, r.rewriting = true, size+int64(u.Size), r.rewriting+u.live
		}
	}
	if len(doomed) == 0 {
		return r, nil
	}
	written, err := p.repack(ctx, plan, r.rewriting)
	p.report.FreedBytes -= written
	if err != nil {
		return r, err
	}
	p.report.RewrittenPacks += len(plan.repack)

	s := p.store
	result, err := (&sweep{s, doomed, p.own, p.opts.Wait, p.opts.Waiting, p.mode, func(ctx context.Context, visit Visitor) error {
		snapshots, err := s.durableSnapshots(ctx)
		if err != nil {
			return err
		}
		return s.walkSnapshots(ctx, snapshots, p.opts.Walk, visit)
	}}).run(ctx)
	if p.report.PendingOn = result.blockers; len(result.blockers) > 0 {
		p.report.PendingBytes = size
	}
	p.report.DeletedPacks += result.deleted
	p.report.FreedBytes += result.freed
	r.deleted, r.freed = result.deleted, max(0, result.freed-written)
	return r, err
}

func (p *pruner) repack(ctx context.Context, plan *plan, total int64) (written int64, err error) {
	m := p.store.newMover(ctx, p.opts.Compression)
	defer func() {
		m.packer.Close()
		written = m.written.Load()
	}()
	if done := int64(0); p.opts.Progress != nil {
		m.progress = func(n int64) { done += n; p.opts.Progress(done, total) }
	}
	for _, u := range plan.repack {
		if err := m.add(ctx, plan.inv.index, u.Pack, func(i int) bool { return plan.live.has(u.First + i) }); err != nil {
			return 0, err
		}
	}
	return 0, m.finish(ctx)
}

// tidy brings the index up to date, and removes what is no longer of use.
func (p *pruner) tidy(ctx context.Context) error {
	s := p.store
	err := s.rewriteIndex(ctx, p.own)
	if errors.Is(err, backend.ErrNoSpace) {
		s.opts.Warn(fmt.Errorf("the index is left for the next backup to rebuild: %w", err))
	} else if err != nil {
		return err
	}
	if p.report.MissingChunks > 0 {
		return nil
	}
	quarantined, err := s.list(ctx, quarantineDir)
	if err != nil {
		return err
	}
	return s.remove(ctx, fileNames(quarantined))
}
