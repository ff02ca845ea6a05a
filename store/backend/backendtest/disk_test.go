package backendtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"peel/store/backend"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(b backend.Backend, name, text string) error {
	return b.Put(context.Background(), name, strings.NewReader(text))
}

func contents(t *testing.T, d *Disk) map[string]string {
	t.Helper()
	b, blobs := d.Backend(), map[string]string{}
	infos, err := b.List(t.Context(), "")
	must(t, err)
	for _, info := range infos {
		if !info.Partial {
			p := make([]byte, info.Size)
			_, err := b.ReadAt(t.Context(), info.Name, p, 0)
			must(t, err)
			blobs[info.Name] = string(p)
		}
	}
	return blobs
}

func TestConformance(t *testing.T) {
	must(t, Check(t.Context(), NewDisk().Backend()))
	must(t, Check(t.Context(), Hook(NewDisk().Backend(), func(Op) error { return nil })))
}

type overwriting struct{ backend.Backend }

func (o overwriting) Create(ctx context.Context, name string, content io.ReadSeeker) error {
	return o.Put(ctx, name, content)
}

func TestCheckCanFail(t *testing.T) {
	if Check(t.Context(), overwriting{NewDisk().Backend()}) == nil {
		t.Error("a Create that replaces passed")
	}
}

// An action deletes its blob if it has no text.
type action struct {
	name, text string
	create     bool
}

var script = []action{
	{"config", "one", true}, {"a/b/c", "two", false}, {"a/b/c", "three", false}, {"a/d/e", "four", true},
	{"a/b/c", "", false}, {"config", "five", false}, {"a/d/e", "", false},
}

func (a action) run(b backend.Backend) error {
	switch {
	case a.text == "":
		return b.Delete(context.Background(), a.name)
	case a.create:
		return b.Create(context.Background(), a.name, strings.NewReader(a.text))
	}
	return put(b, a.name, a.text)
}

func stateAfter(actions int) map[string]string {
	state := map[string]string{}
	for _, a := range script[:actions] {
		if state[a.name] = a.text; a.text == "" {
			delete(state, a.name)
		}
	}
	return state
}

// play returns how many actions were acknowledged.
func play(t *testing.T, d *Disk) int {
	b := d.Backend()
	for i, a := range script {
		if err := a.run(b); errors.Is(err, ErrCrashed) {
			return i
		} else if err != nil {
			t.Fatal(err)
		}
	}
	return len(script)
}

func TestPowerCutAtEveryStep(t *testing.T) {
	keptUnacknowledged := 0
	for seed := range uint64(40) {
		for step, done := 0, 0; done < len(script); step++ {
			d := NewDisk()
			d.PowerCutAt(step, seed)
			done = play(t, d)
			d.PowerCut()
			got := contents(t, d)
			if maps.Equal(got, stateAfter(done)) {
				continue
			}
			if seed == 0 || done == len(script) || !maps.Equal(got, stateAfter(done+1)) {
				t.Fatalf("seed %d, step %d: %d actions left %v", seed, step, done, got)
			}
			keptUnacknowledged++
		}
	}
	if keptUnacknowledged == 0 {
		t.Error("no seed kept an unsynced change")
	}
}

// What a killed process left unsynced looks finished to the next, which must not rely on it.
func TestPowerCutAfterRepeatingAKilledAction(t *testing.T) {
	for step := 0; ; step++ {
		d := NewDisk()
		d.KillAt(step)
		done := play(t, d)
		if done == len(script) {
			return
		}
		if err := script[done].run(d.Backend()); !errors.Is(err, fs.ErrExist) {
			must(t, err)
		}
		d.PowerCut()
		if got := contents(t, d); !maps.Equal(got, stateAfter(done+1)) {
			t.Fatalf("step %d: %d actions left %v", step, done+1, got)
		}
	}
}

func TestUnsyncedDataIsLost(t *testing.T) {
	d := NewDisk()
	m := mount{d, 0}
	f, err := m.Create("/a")
	must(t, err)
	_, err = f.Write([]byte("0123456789"))
	must(t, errors.Join(err, m.SyncDir("/")))
	outcomes := map[string]bool{}
	for seed := range uint64(50) {
		x, y := d.Clone(), d.Clone()
		x.PowerCutSeeded(seed)
		y.PowerCutSeeded(seed)
		got := contents(t, x)["a"]
		if got != contents(t, y)["a"] || seed == 0 && got != "" || x.Used() != int64(len(got)) {
			t.Fatalf("seed %d left %q", seed, got)
		}
		outcomes[got] = true
	}
	if len(outcomes) < 10 {
		t.Errorf("only %d outcomes", len(outcomes))
	}
}

func TestClonesAreIndependent(t *testing.T) {
	d := NewDisk()
	old := d.Backend()
	must(t, put(old, "a/b", "first"))
	c := d.Clone()
	must(t, errors.Join(put(c.Backend(), "a/b", "clone"), put(old, "a/c", "original")))
	d.PowerCut()
	c.PowerCut()
	if got := fmt.Sprint(contents(t, d), contents(t, c)); got != "map[a/b:first a/c:original] map[a/b:clone]" {
		t.Error(got)
	}
	must(t, expect("an old backend", put(old, "x", "y"), ErrCrashed))
}

func TestFullDisk(t *testing.T) {
	d := NewDisk()
	b := d.Backend()
	d.SetCapacity(10)
	must(t, put(b, "a", "12345678"))
	must(t, expect("put", put(b, "b", "12345"), backend.ErrNoSpace))
	if d.Used() != 8 {
		t.Errorf("the failed put left %d bytes", d.Used()-8)
	}
	must(t, errors.Join(b.Delete(t.Context(), "a"), put(b, "b", "12345")))
}

func TestPartialBlobsAreListedAndDeleted(t *testing.T) {
	d, then := NewDisk(), time.Unix(1000, 0)
	d.SetClock(func() time.Time { return then })
	d.KillAt(2)
	must(t, expect("put", put(d.Backend(), "a", "123"), ErrCrashed))
	infos, err := d.Backend().List(t.Context(), "")
	if len(infos) != 1 || !infos[0].Partial || !infos[0].ModTime.Equal(then) {
		t.Fatal(infos, err)
	}
	if err := d.Backend().Delete(t.Context(), infos[0].Name); err != nil || d.Used() != 0 {
		t.Error(err, d.Used())
	}
}

func TestHookSeesAndPrevents(t *testing.T) {
	var ops []Op
	d := NewDisk()
	b := Hook(d.Backend(), func(op Op) error {
		if ops = append(ops, op); op.Method == Delete {
			return errSource
		}
		return nil
	})
	must(t, put(b, "a", "123"))
	must(t, expect("delete", b.Delete(t.Context(), "a"), errSource))
	_, err := b.ReadAt(t.Context(), "a", make([]byte, 2), 1)
	must(t, err)
	want := []Op{
		{"Put", "a", 0, 3, false}, {"Put", "a", 0, 3, true}, {"Delete", "a", 0, 0, false},
		{"ReadAt", "a", 1, 2, false}, {"ReadAt", "a", 1, 2, true},
	}
	if !slices.Equal(ops, want) {
		t.Error(ops)
	}
}
