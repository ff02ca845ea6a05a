package backendtest

import (
	"context"
	"io"

	"peel/store/backend"
)

// The values of [Op.Method].
const (
	Put    = "Put"
	Create = "Create"
	ReadAt = "ReadAt"
	List   = "List"
	Delete = "Delete"
	Sync   = "Sync"
)

// An Op is a call to a backend, about to be made or just made.
type Op struct {
	Method string // one of the constants above
	Name   string // the blob, or the directory of a List or Sync
	Offset int64  // of a ReadAt
	Length int64  // of a ReadAt's buffer, or the content of a Put or Create
	After  bool   // the call has returned, with or without an error
}

// Hook returns a backend that calls hook before and after each operation of b but Close, on the
// caller's goroutine. An error from the first call prevents the operation. An error from the second
// replaces its result, as when a reply is lost.
func Hook(b backend.Backend, hook func(op Op) error) backend.Backend {
	return &hooked{b, hook}
}

type hooked struct {
	backend.Backend
	hook func(Op) error
}

func around[T any](h *hooked, op Op, call func() (T, error)) (none T, _ error) {
	if err := h.hook(op); err != nil {
		return none, err
	}
	result, err := call()
	op.After = true
	if err := h.hook(op); err != nil {
		return none, err
	}
	return result, err
}

func (h *hooked) do(op Op, call func() error) error {
	_, err := around(h, op, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

func (h *hooked) write(op Op, content io.Seeker, call func() error) (err error) {
	if op.Length, err = content.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return h.do(op, call)
}

func (h *hooked) Put(ctx context.Context, name string, content io.ReadSeeker) error {
	return h.write(Op{Method: Put, Name: name}, content, func() error { return h.Backend.Put(ctx, name, content) })
}

func (h *hooked) Create(ctx context.Context, name string, content io.ReadSeeker) error {
	return h.write(Op{Method: Create, Name: name}, content, func() error { return h.Backend.Create(ctx, name, content) })
}

func (h *hooked) ReadAt(ctx context.Context, name string, p []byte, offset int64) (int, error) {
	op := Op{Method: ReadAt, Name: name, Offset: offset, Length: int64(len(p))}
	return around(h, op, func() (int, error) { return h.Backend.ReadAt(ctx, name, p, offset) })
}

func (h *hooked) List(ctx context.Context, dir string) ([]backend.Info, error) {
	return around(h, Op{Method: List, Name: dir}, func() ([]backend.Info, error) { return h.Backend.List(ctx, dir) })
}

func (h *hooked) Delete(ctx context.Context, name string) error {
	return h.do(Op{Method: Delete, Name: name}, func() error { return h.Backend.Delete(ctx, name) })
}

func (h *hooked) Sync(ctx context.Context, dir string) error {
	return h.do(Op{Method: Sync, Name: dir}, func() error { return h.Backend.Sync(ctx, dir) })
}
