package store

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"peel/store/internal/index"
	"peel/store/internal/pack"
)

// findNeeded returns the doomed packs that must stay. A doomed copy of a needed chunk may go only if
// it has an heir: a copy in a pack that no sweep has claimed, which has just been read back intact.
func (w *sweep) findNeeded(ctx context.Context, inv *inventory, claimed pack.Set) (pack.Set, error) {
	maps.Copy(claimed, w.doomed)
	for {
		h := &heirs{sweep: w, inv: inv, unfit: claimed, spared: make(pack.Set)}
		err := w.needs(ctx, inv.visitor(ctx, newBitset(inv.index.Len()), func(copies []index.Record) error {
			if h.propose(copies); len(h.unread) < batchChunks {
				return nil
			}
			return h.readBack(ctx)
		}))
		if err == nil {
			return h.spared, h.readBack(ctx)
		} else if !errors.Is(err, errForgotten) {
			return nil, err
		}
	}
}

type heirs struct {
	*sweep
	inv    *inventory
	unfit  pack.Set // claimed by a sweep, or found damaged
	spared pack.Set
	unread []want
}

// propose picks the heir of a chunk that has a doomed copy. If there is none, it spares the copy.
func (h *heirs) propose(copies []index.Record) {
	if !slices.ContainsFunc(copies, func(r index.Record) bool { return h.doomed[r.Pack.ID] }) {
		return
	}
	if i := slices.IndexFunc(copies, func(r index.Record) bool { return !h.unfit[r.Pack.ID] && h.inv.sound(r.Pack) }); i >= 0 {
		h.unread = append(h.unread, want{Chunk: copies[i].Chunk, pack: copies[i].Pack})
		return
	}
	for _, r := range copies {
		if h.doomed[r.Pack.ID] {
			h.spared[r.Pack.ID] = true
		}
	}
}

// readBack reads the proposed heirs, and proposes others for those that fail. It ends because each
// failure makes a pack unfit.
func (h *heirs) readBack(ctx context.Context) error {
	v := h.store.vault
	for len(h.unread) > 0 {
		var mu sync.Mutex
		var failed []delivery
		err := h.store.fetchFrom(ctx, v.Strict(), h.unread, func(block []delivery) error {
			mu.Lock()
			defer mu.Unlock()
			for _, d := range block {
				if d.err != nil {
					failed = append(failed, d)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		h.unread = h.unread[:0]
		for _, d := range failed {
			if h.unfit[d.pack.ID] = true; errors.Is(d.err, ErrDamaged) {
				v.WarnOnce(d.pack.Name(), d.err)
			}
			copies, err := h.inv.copies(ctx, nil, d.pack.Class, &d.Fingerprint)
			if err != nil {
				return err
			}
			h.propose(copies)
		}
	}
	return nil
}
