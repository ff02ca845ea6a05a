package pack

import "context"

// A pool bounds how many of something large exist, and has one made only when none is idle.
type pool[T *Draft | *Encoder | []byte] struct {
	idle   chan T
	unmade chan struct{}
}

func newPool[T *Draft | *Encoder | []byte](n int) pool[T] {
	p := pool[T]{make(chan T, n), make(chan struct{}, n)}
	for range n {
		p.unmade <- struct{}{}
	}
	return p
}

// take returns nil if the caller is to make one.
func (p pool[T]) take(ctx context.Context) (T, error) {
	select {
	case x := <-p.idle:
		return x, nil
	default:
	}
	select {
	case x := <-p.idle:
		return x, nil
	case <-p.unmade:
		return nil, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (p pool[T]) give(x T) { p.idle <- x }
