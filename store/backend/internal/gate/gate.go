// Package gate bounds how many operations of a backend run at once.
package gate

import (
	"context"
	"io"

	"peel/store/backend"
)

// small is the most bytes that an operation may move through the spare slot.
const small = 16 << 10

// New returns b limited to n operations at once, and one more that moves few bytes. The spare slot
// lets a lease be renewed while slow transfers hold all the others.
func New(b backend.Backend, n int) backend.Backend {
	return &gated{b, make(chan struct{}, n), make(chan struct{}, 1)}
}

type gated struct {
	backend.Backend
	slots, spare chan struct{}
}

func (g *gated) run(ctx context.Context, size int64, op func() error) error {
	spare := g.spare
	if size > small {
		spare = nil
	}
	select {
	case g.slots <- struct{}{}:
		defer func() { <-g.slots }()
	case spare <- struct{}{}:
		defer func() { <-spare }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return op()
}

func (g *gated) write(ctx context.Context, content io.Seeker, op func() error) error {
	size, err := content.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	return g.run(ctx, size, op)
}

func (g *gated) Put(ctx context.Context, name string, content io.ReadSeeker) error {
	return g.write(ctx, content, func() error { return g.Backend.Put(ctx, name, content) })
}

func (g *gated) Create(ctx context.Context, name string, content io.ReadSeeker) error {
	return g.write(ctx, content, func() error { return g.Backend.Create(ctx, name, content) })
}

func (g *gated) ReadAt(ctx context.Context, name string, p []byte, offset int64) (n int, err error) {
	err = g.run(ctx, int64(len(p)), func() error {
		n, err = g.Backend.ReadAt(ctx, name, p, offset)
		return err
	})
	return n, err
}

func (g *gated) List(ctx context.Context, dir string) (infos []backend.Info, err error) {
	err = g.run(ctx, 0, func() error {
		infos, err = g.Backend.List(ctx, dir)
		return err
	})
	return infos, err
}

func (g *gated) Delete(ctx context.Context, name string) error {
	return g.run(ctx, 0, func() error { return g.Backend.Delete(ctx, name) })
}

func (g *gated) Sync(ctx context.Context, dir string) error {
	return g.run(ctx, 0, func() error { return g.Backend.Sync(ctx, dir) })
}
