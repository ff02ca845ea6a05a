package backendtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"peel/store/backend"
)

// Check reports the first way in which b breaks the contract of [backend.Backend], short of
// durability. The backend must be empty, and is left with some blobs.
func Check(ctx context.Context, b backend.Backend) error {
	s := suite{ctx, b}
	for _, check := range []struct {
		name string
		run  func() error
	}{
		{"empty storage", s.empty},
		{"creating", s.create},
		{"reading", s.ranges},
		{"listing and deleting", s.list},
		{"replacing", s.replace},
		{"failing content", s.failingContent},
		{"bad names", s.badNames},
		{"cancelling", s.cancel},
	} {
		if err := check.run(); err != nil {
			return fmt.Errorf("%s: %w", check.name, err)
		}
	}
	return nil
}

type suite struct {
	ctx context.Context
	b   backend.Backend
}

func expect(what string, got, want error) error {
	if !errors.Is(got, want) {
		return fmt.Errorf("%s: got error %q, want %q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}

func (s suite) put(name, text string) error { return s.b.Put(s.ctx, name, strings.NewReader(text)) }

func (s suite) holds(name, want string) error {
	p := make([]byte, len(want)+1)
	n, err := s.b.ReadAt(s.ctx, name, p, 0)
	if !errors.Is(err, io.EOF) || string(p[:n]) != want {
		return errors.Join(fmt.Errorf("%s holds %.40q, want %.40q and EOF", name, p[:n], want), err)
	}
	return nil
}

func (s suite) lacks(name string) error {
	_, err := s.b.ReadAt(s.ctx, name, make([]byte, 1), 0)
	return expect("read "+name, err, fs.ErrNotExist)
}

// lists allows partial blobs, which a retried write may leave.
func (s suite) lists(dir string, want map[string]int64) error {
	infos, err := s.b.List(s.ctx, dir)
	if err != nil {
		return err
	}
	got := map[string]int64{}
	for _, info := range infos {
		if _, twice := got[info.Name]; twice || info.ModTime.IsZero() {
			return fmt.Errorf("%s is listed twice, or with no time", info.Name)
		}
		if !info.Partial {
			got[info.Name] = info.Size
		}
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("%q lists %v, want %v", dir, got, want)
	}
	return nil
}

func (s suite) empty() error {
	return errors.Join(s.lists("", nil), s.lists("a/b", nil), s.lacks("config"), s.b.Delete(s.ctx, "a/b"),
		s.b.Sync(s.ctx, ""), s.b.Sync(s.ctx, "a/b"))
}

func (s suite) create() error {
	var (
		racers errgroup.Group
		wins   atomic.Int32
		winner atomic.Value
	)
	for i := range 6 {
		racers.Go(func() error {
			text := fmt.Sprint("racer ", i)
			if err := s.b.Create(s.ctx, "config", strings.NewReader(text)); err != nil {
				return expect("a losing create", err, fs.ErrExist)
			}
			wins.Add(1)
			winner.Store(text)
			return nil
		})
	}
	if err := racers.Wait(); err != nil {
		return err
	}
	if wins.Load() != 1 {
		return fmt.Errorf("%d creates of one name succeeded", wins.Load())
	}
	return errors.Join(
		expect("a late create", s.b.Create(s.ctx, "config", strings.NewReader("late")), fs.ErrExist),
		s.holds("config", winner.Load().(string)),
		s.b.Delete(s.ctx, "config"),
		s.b.Create(s.ctx, "config", strings.NewReader("again")), s.holds("config", "again"),
		s.b.Delete(s.ctx, "config"), s.lists("", nil))
}

func (s suite) ranges() error {
	for _, size := range []int{0, 1, 300_001} {
		data := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
		name, content := fmt.Sprint("ranges/", size), bytes.NewReader(data)
		_, _ = content.Seek(0, io.SeekEnd) // Put must rewind it.
		if err := s.b.Put(s.ctx, name, content); err != nil {
			return err
		}
		for _, r := range [][2]int{
			{0, 0}, {0, 1}, {0, size}, {0, size + 1}, {size / 2, size / 3}, {size / 2, size - size/2},
			{size / 2, size}, {size, 0}, {size, 1}, {size + 9, 40_000},
		} {
			offset, p := r[0], make([]byte, r[1])
			want := data[min(offset, size):min(offset+len(p), size)]
			var wantErr error
			if len(want) < len(p) {
				wantErr = io.EOF
			}
			n, err := s.b.ReadAt(s.ctx, name, p, int64(offset))
			if err != wantErr || !bytes.Equal(p[:n], want) { //nolint:errorlint // io.EOF must come bare.
				return errors.Join(fmt.Errorf("%d bytes at %d of %d: wrong result, of %d bytes", len(p), offset, size, n), err)
			}
		}
	}
	return s.lacks("ranges/none")
}

func (s suite) list() error {
	return errors.Join(
		s.put("list/a", "1"), s.put("list/b/c/d.e-f", "22"), s.put("list/b/g", ""), s.put("listed/h", "333"),
		s.lists("list", map[string]int64{"list/a": 1, "list/b/c/d.e-f": 2, "list/b/g": 0}),
		s.lists("list/b/c", map[string]int64{"list/b/c/d.e-f": 2}),
		s.lists("lis", nil), s.b.Sync(s.ctx, ""), s.b.Sync(s.ctx, "list/b/c"), s.b.Sync(s.ctx, "list/none"),
		s.holds("list/a", "1"), s.b.Delete(s.ctx, "list/a"), s.b.Delete(s.ctx, "list/a"), s.lacks("list/a"),
		s.lists("list", map[string]int64{"list/b/c/d.e-f": 2, "list/b/g": 0}))
}

func (s suite) replace() error {
	const name, size = "replace/a", 100_000
	if err := errors.Join(s.put(name, "longer"), s.holds(name, "longer"), s.put(name, "short"), s.holds(name, "short"),
		s.put(name, strings.Repeat("a", size))); err != nil {
		return err
	}
	var group errgroup.Group
	for _, letter := range "bcdefghi" {
		group.Go(func() error {
			p := make([]byte, size)
			if _, err := s.b.ReadAt(s.ctx, name, p, 0); err != nil {
				return err
			}
			if bytes.Count(p, p[:1]) != size {
				return errors.New("a read mixed two versions")
			}
			return s.put(name, strings.Repeat(string(letter), size))
		})
	}
	return errors.Join(group.Wait(), s.lists("replace", map[string]int64{name: size}))
}

var errSource = errors.New("the source failed")

// A failing is content whose second half cannot be read.
type failing struct{ io.ReadSeeker }

func (f failing) Read(p []byte) (int, error) {
	n, err := f.ReadSeeker.Read(p[:min(len(p), 1000)])
	if bytes.ContainsRune(p[:n], '!') {
		return 0, errSource
	}
	return n, err
}

func (s suite) failingContent() error {
	content := failing{strings.NewReader(strings.Repeat(".", 50_000) + strings.Repeat("!", 50_000))}
	return errors.Join(
		s.put("failing/old", "old"),
		expect("put", s.b.Put(s.ctx, "failing/old", content), errSource),
		expect("create", s.b.Create(s.ctx, "failing/new", content), errSource),
		s.holds("failing/old", "old"), s.lists("failing", map[string]int64{"failing/old": 3}))
}

func (s suite) all(ctx context.Context, name string, want error) error {
	_, readErr := s.b.ReadAt(ctx, name, make([]byte, 1), 0)
	_, listErr := s.b.List(ctx, name)
	return errors.Join(
		expect("read "+name, readErr, want),
		expect("list "+name, listErr, want),
		expect("sync "+name, s.b.Sync(ctx, name), want),
		expect("put "+name, s.b.Put(ctx, name, strings.NewReader("x")), want),
		expect("create "+name, s.b.Create(ctx, name, strings.NewReader("x")), want),
		expect("delete "+name, s.b.Delete(ctx, name), want))
}

func (s suite) badNames() error {
	_, err := s.b.ReadAt(s.ctx, "list/b/g", make([]byte, 1), -1)
	errs := []error{expect("a negative offset", err, fs.ErrInvalid), expect("no name", s.put("", "x"), fs.ErrInvalid)}
	for _, name := range []string{".", "..", "../a", "a/../b", "/a", "a/", "a//b", "A", "a b", "a\x00", `a\b`, "é"} {
		errs = append(errs, s.all(s.ctx, name, fs.ErrInvalid))
	}
	return errors.Join(errs...)
}

func (s suite) cancel() error {
	ctx, cancel := context.WithCancel(s.ctx)
	cancel()
	return errors.Join(s.all(ctx, "cancelled", context.Canceled), s.lacks("cancelled"))
}
