package flow_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"peel/store/backend"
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

// These tests run on synctest's clock, so their durations are exact and take no time.

func TestConformance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limits := flow.Limits{Upload: 100_000, Download: 100_000, Stall: time.Millisecond}
		must(t, backendtest.Check(t.Context(), flow.New(backendtest.NewDisk().Backend(), limits)))
	})
}

func wantElapsed(t *testing.T, since time.Time, least, most time.Duration) {
	t.Helper()
	if got := time.Since(since); got < least || got > most {
		t.Errorf("took %v, want %v to %v", got, least, most)
	}
}

func TestRatesAreSharedAndFair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, data := t.Context(), make([]byte, 25_000)
		b := flow.New(backendtest.NewDisk().Backend(), flow.Limits{Upload: 1000, Download: 5000, Stall: time.Millisecond})
		start := time.Now()
		var uploads sync.WaitGroup
		for _, name := range []string{"a", "b", "c", "d"} {
			uploads.Go(func() {
				if err := b.Put(ctx, name, bytes.NewReader(data)); err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		must(t, b.Put(ctx, "lease", strings.NewReader("small")))
		wantElapsed(t, start, 0, time.Second)
		uploads.Wait()
		wantElapsed(t, start, 99*time.Second, 101*time.Second)

		start = time.Now()
		_, err := b.ReadAt(ctx, "a", data, 0)
		must(t, err)
		wantElapsed(t, start, 4800*time.Millisecond, 5*time.Second)

		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		wantError(t, b.Put(ctx, "e", bytes.NewReader(data)), context.DeadlineExceeded)
	})
}

// trickle makes progress once a second for a minute, and then no more.
type trickle struct {
	backend.Backend
	progress func(context.Context)
}

func (s trickle) Delete(ctx context.Context, _ string) error {
	for range 60 {
		time.Sleep(time.Second)
		if s.progress(ctx); ctx.Err() != nil {
			break
		}
	}
	<-ctx.Done()
	return ctx.Err()
}

func TestStallsAreJudgedByProgress(t *testing.T) {
	var received atomic.Int64
	for _, progress := range []func(context.Context){
		func(ctx context.Context) { _ = flow.Moved(ctx, flow.Down, 1) },
		func(ctx context.Context) { flow.Share(ctx, &received); received.Add(1) },
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			err := flow.New(trickle{progress: progress}, flow.Limits{Stall: 8 * time.Second}).Delete(t.Context(), "a")
			wantError(t, err, flow.ErrStalled)
			wantElapsed(t, start, 68*time.Second, 70*time.Second)
		})
	}
}
