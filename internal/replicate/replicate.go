// Package replicate copies snapshots from one repository to another.
//
// A snapshot keeps its record, and so its ID, and its chunks keep theirs. So what the destination
// already has is known without reading it, and a copy that was cut off resumes by being run again.
package replicate

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"peel/manifest"
	"peel/store"
)

// batchChunks is how many missing chunks are gathered before they are read in one go.
const batchChunks = 1 << 16

// Options describe one copy.
type Options struct {
	Snapshots   []*manifest.Snapshot // of the source
	Compression store.Compression

	// Sent, if set, counts the plain bytes that have been read and passed on.
	Sent *atomic.Int64
	// Done, if set, is told of each snapshot that was not there yet. The error is nil or matches
	// store.ErrDamaged, and then that snapshot was left out.
	Done func(*manifest.Snapshot, error)
}

// Result describes a finished copy.
type Result struct {
	Copied, Present, Damaged []store.ID
	store.Written
}

// Run copies the snapshots that the destination lacks, oldest first. Each is durable there before
// the next begins.
func Run(ctx context.Context, from, to *store.Store, opts Options) (result Result, err error) {
	records, err := to.Snapshots(ctx)
	if err != nil {
		return result, err
	}
	present := make(map[store.ID]bool)
	for _, r := range records {
		present[r.ID] = r.Err == nil
	}
	var todo []*manifest.Snapshot
	for _, s := range opts.Snapshots {
		if present[s.ID] {
			result.Present = append(result.Present, s.ID)
		} else {
			todo = append(todo, s)
		}
	}
	if len(todo) == 0 {
		return result, nil
	}
	if from.WriteOnly() {
		return result, fmt.Errorf("%w: it cannot read what is to be copied", store.ErrWriteOnly)
	}

	c := &copier{ctx: ctx, from: from, sent: opts.Sent}
	if c.catalog, err = from.Catalog(ctx); err != nil {
		return result, err
	}
	if c.to, err = to.NewWriter(ctx, store.WriterOptions{Compression: opts.Compression, Walk: manifest.Walker(to)}); err != nil {
		return result, err
	}
	defer c.to.Close()
	c.seen = make([]bool, c.catalog.Len())
	for _, s := range todo {
		err := c.copy(s)
		switch {
		case err == nil:
			result.Copied = append(result.Copied, s.ID)
		case errors.Is(err, store.ErrDamaged):
			result.Damaged = append(result.Damaged, s.ID)
			// What was marked as seen may not have arrived.
			clear(c.seen)
			c.missing = [2][]store.ID{}
		default:
			return result, err
		}
		if opts.Done != nil {
			opts.Done(s, err)
		}
	}
	result.Written = c.to.Written()
	return result, nil
}

type copier struct {
	ctx     context.Context
	from    *store.Store
	catalog *store.Catalog
	to      *store.Writer
	sent    *atomic.Int64

	seen    []bool        // by the source's numbers
	missing [2][]store.ID // by class
}

func (c *copier) copy(s *manifest.Snapshot) error {
	// The destination may have a directory and yet lack what is in it, so every chunk is asked after.
	if err := manifest.Visit(c.ctx, c.from, &s.Root, c.visit); err != nil {
		return err
	}
	for class := range c.missing {
		if err := c.send(store.Class(class)); err != nil {
			return err
		}
	}
	record, err := s.MarshalBinary()
	if err != nil {
		return err
	}
	_, err = c.to.Commit(record)
	return err
}

func (c *copier) visit(class store.Class, id store.ID) (first bool, err error) {
	// A chunk that the catalog lacks may be lost, or moved by a prune. Reading it tells which.
	if chunk, err := c.catalog.Find(c.ctx, class, id); err == nil {
		if c.seen[chunk.Number] {
			return false, nil
		}
		c.seen[chunk.Number] = true
	} else if !errors.Is(err, store.ErrDamaged) {
		return false, err
	}
	if has, err := c.to.Has(class, id); has || err != nil {
		return true, err
	}
	if c.missing[class] = append(c.missing[class], id); len(c.missing[class]) < batchChunks {
		return true, nil
	}
	return true, c.send(class)
}

// send passes on the missing chunks a block at a time, so that neighbours stay together.
func (c *copier) send(class store.Class) error {
	ids := c.missing[class]
	c.missing[class] = ids[:0]
	return c.from.Read(c.ctx, class, ids, func(results []store.Result) error {
		chunks := make([][]byte, len(results))
		for i, r := range results {
			if chunks[i] = r.Data; r.Err != nil {
				return r.Err
			}
			if c.sent != nil {
				c.sent.Add(int64(len(r.Data)))
			}
		}
		return c.to.Put(class, make([]store.ID, len(chunks)), chunks)
	})
}
