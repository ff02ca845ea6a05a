package gate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"peel/store/backend/backendtest"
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

func TestConformance(t *testing.T) {
	must(t, backendtest.Check(t.Context(), New(backendtest.NewDisk().Backend(), 1)))
}

func TestSmallOperationsPassLargeOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		release := make(chan struct{})
		b := New(backendtest.Hook(backendtest.NewDisk().Backend(), func(op backendtest.Op) error {
			if op.Length > small && !op.After {
				started.Add(1)
				<-release
			}
			return nil
		}), 3)
		ctx, large := t.Context(), make([]byte, small+1)
		var uploads sync.WaitGroup
		for i := range 10 {
			uploads.Go(func() {
				if err := b.Put(ctx, fmt.Sprint(i), bytes.NewReader(large)); err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		if started.Load() != 3 {
			t.Errorf("%d run at once", started.Load())
		}
		_, err := b.List(ctx, "")
		must(t, errors.Join(err, b.Put(ctx, "lease", strings.NewReader("x")), b.Delete(ctx, "lease")))
		ctx2, cancel := context.WithTimeout(ctx, time.Hour)
		defer cancel()
		_, err = b.ReadAt(ctx2, "0", large, 0)
		wantError(t, err, context.DeadlineExceeded)
		close(release)
		uploads.Wait()
	})
}
