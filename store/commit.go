package store

import (
	"context"
	"errors"
	"maps"

	"peel/store/internal/index"
	"peel/store/internal/lease"
)

var errClosed = errors.New("the writer is closed")

// flush makes every chunk that Put or Has has answered for durable and indexed.
func (w *Writer) flush() error {
	w.claiming.Lock()
	defer w.claiming.Unlock()
	if err := w.packer.Flush(); err != nil {
		return err
	}
	w.indexing.Lock()
	defer w.indexing.Unlock()
	return w.indexPacks(1)
}

// Checkpoint stores all chunks so far, and a record that [Store.Checkpoints] returns to a later run.
func (w *Writer) Checkpoint(record []byte) (ID, error) {
	if err := w.flush(); err != nil {
		return ID{}, err
	}
	id := Sum(record)
	_, err := w.store.vault.PutRecord(w.ctx, nameOf(checkpointDir, id), record)
	return id, err
}

// Commit stores all chunks so far, and then a snapshot's record. When it succeeds, the snapshot is
// durable, and no prune has removed or will remove its chunks.
func (w *Writer) Commit(record []byte) (ID, error) {
	w.committing.Lock()
	defer w.committing.Unlock()
	if w.lease == nil {
		return ID{}, errClosed
	}
	if err := w.flush(); err != nil {
		return ID{}, err
	}
	// The first check keeps a doomed snapshot from being seen at all. The second is the one that
	// counts, since this process can stall for any time between the first and the put.
	if err := w.confirm(); err != nil {
		return ID{}, err
	}
	id := Sum(record)
	name := nameOf(snapshotDir, id)
	size, err := w.store.vault.PutRecord(w.ctx, name, record)
	if err != nil {
		return ID{}, err
	}
	if err := w.confirm(); errors.Is(err, ErrSwept) {
		return ID{}, errors.Join(err, w.store.vault.Backend.Delete(context.WithoutCancel(w.ctx), name))
	} else if err != nil {
		return ID{}, err
	}
	w.mu.Lock()
	w.written.StoredBytes += size
	w.mu.Unlock()

	w.indexing.Lock()
	defer w.indexing.Unlock()
	w.compact(index.Geometric)
	return id, nil
}

// confirm returns nil if no sweep has taken a pack that the writer relies on, and none will without
// first reading the snapshots that exist now.
func (w *Writer) confirm() error {
	if held, err := w.lease.Held(w.ctx); held || err != nil {
		return err
	}
	// Someone took this process for dead. It starts over with a new lease, and looks at what is left.
	s := w.store
	renewed, err := lease.Acquire(w.ctx, s.vault, lease.Write)
	if err != nil {
		return err
	}
	if err := w.checkSurvivors(renewed); err != nil {
		s.release(w.ctx, renewed)
		return err
	}
	s.release(w.ctx, w.lease)
	w.lease = renewed
	return nil
}

func (w *Writer) checkSurvivors(renewed *lease.Lease) error {
	state, err := lease.Survey(w.ctx, w.store.vault, renewed.Name)
	if err != nil {
		return err
	}
	packs, err := w.store.listPacks(w.ctx)
	if err != nil {
		return err
	}
	doomed := state.Doomed()
	w.mu.Lock()
	defer w.mu.Unlock()
	for p := range w.index.Packs() {
		if _, listed := packs[p.ID]; !listed {
			doomed[p.ID] = true
		}
	}
	for id := range w.relied {
		if _, listed := packs[id]; !listed || doomed[id] {
			return ErrSwept
		}
	}
	// Later snapshots of this writer must not come to rely on what was taken meanwhile.
	maps.Copy(doomed, w.avoid)
	w.avoid, w.epoch = doomed, w.epoch+1
	return nil
}

// Close ends the writer. Chunks that no Commit or Checkpoint stored may be dropped.
func (w *Writer) Close() {
	w.packer.Close()
	w.committing.Lock()
	defer w.committing.Unlock()
	if w.lease != nil {
		w.store.release(w.ctx, w.lease)
		w.lease = nil
	}
}
