package backendtest_test

import (
	"slices"
	"strings"
	"testing"

	"peel/store/backend"
	"peel/store/backend/backendtest"
)

func TestSyncKeepsWhatAKilledProcessLeft(t *testing.T) {
	ctx := t.Context()
	list := func(d *backendtest.Disk) []backend.Info {
		files, err := d.Backend().List(ctx, "")
		if err != nil {
			t.Fatal(err)
		}
		return slices.DeleteFunc(files, func(f backend.Info) bool { return f.Partial })
	}
	needed := 0
	for step, done := 0, false; !done; step++ {
		d := backendtest.NewDisk()
		b := d.Backend()
		d.KillAt(step)
		if done = b.Put(ctx, "a/b/c", strings.NewReader("x")) == nil && b.Delete(ctx, "a/b/c") == nil; done {
			d = d.Clone() // with no kill to come
		}
		seen, unsynced := list(d), d.Clone()
		if unsynced.PowerCut(); !slices.Equal(list(unsynced), seen) {
			needed++
		}
		if err := d.Backend().Sync(ctx, "a/b"); err != nil {
			t.Fatal(err)
		}
		if d.PowerCut(); !slices.Equal(list(d), seen) {
			t.Errorf("after a kill at step %d, %v became %v", step, seen, list(d))
		}
	}
	if needed != 2 {
		t.Errorf("the sync mattered at %d steps, want one of the put and one of the delete", needed)
	}
}
