package retry

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"peel/store/backend/backendtest"
	"peel/store/backend/internal/flow"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

var errCause = errors.New("cause")

func TestConformanceOverFailures(t *testing.T) {
	for seed := range uint64(10) {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			luck := rand.New(rand.NewPCG(seed, 0))
			flaky := backendtest.Hook(backendtest.NewDisk().Backend(), func(backendtest.Op) error {
				mu.Lock()
				defer mu.Unlock()
				if luck.IntN(6) == 0 {
					return Transient(errCause)
				}
				return nil
			})
			must(t, backendtest.Check(t.Context(), New(flaky, nil)))
		})
	}
}

func TestPatience(t *testing.T) {
	for _, c := range []struct {
		err         error
		least, most time.Duration // on synctest's clock
	}{
		{errCause, 0, 0},
		{fs.ErrPermission, 0, 0},
		{Unreachable(errCause), 500 * time.Millisecond, 2 * time.Second},
		{Transient(errCause), 9 * time.Minute, 10 * time.Minute},
		{flow.ErrStalled, 9 * time.Minute, 10 * time.Minute},
	} {
		synctest.Test(t, func(t *testing.T) {
			var reported time.Duration
			failing := backendtest.Hook(nil, func(backendtest.Op) error { return c.err })
			b, start := New(failing, func(_ error, wait time.Duration) { reported += wait }), time.Now()
			wantError(t, b.Delete(t.Context(), "a"), c.err)
			if took := time.Since(start); took < c.least || took > c.most || took != reported {
				t.Errorf("%v: waited %v, reported %v", c.err, took, reported)
			}
		})
	}
}

func TestCancellingEndsTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	failing := backendtest.Hook(nil, func(backendtest.Op) error { return Transient(errCause) })
	wantError(t, New(failing, func(error, time.Duration) { cancel() }).Delete(ctx, "a"), context.Canceled)
}

func TestCreateAfterALostReply(t *testing.T) {
	long := strings.Repeat("x", 1<<20)
	for theirs, want := range map[string]error{"": nil, long[1:]: fs.ErrExist, long + "x": fs.ErrExist} {
		synctest.Test(t, func(t *testing.T) {
			disk, lost := backendtest.NewDisk().Backend(), false
			if theirs != "" {
				must(t, disk.Put(t.Context(), "a", strings.NewReader(theirs)))
			}
			b := New(backendtest.Hook(disk, func(op backendtest.Op) error {
				if op.After && !lost {
					lost = true
					return Transient(errCause)
				}
				return nil
			}), nil)
			wantError(t, b.Create(t.Context(), "a", strings.NewReader(long)), want)
		})
	}
}
