// Package backendtest helps to test code that uses a [backend.Backend] against failing storage.
//
// A [Disk] imitates power cuts, killed processes and a full disk beneath the real local backend.
// [Hook] fails, pauses or counts the operations of any backend.
package backendtest

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"peel/store/backend"
	"peel/store/backend/internal/local"
)

// ErrCrashed is the error of a backend that was obtained before its disk's last power cut or kill.
var ErrCrashed = errors.New("the simulated machine has crashed")

// A Disk is a filesystem in memory that knows what has been synced. It is safe for concurrent use.
//
// A step is one call that changes or syncs the filesystem: a Put takes five or more.
type Disk struct {
	mu       sync.Mutex
	root     *node
	nodes    int // ever made
	boot     int // crashes so far
	steps    int
	crashAt  int
	crash    func() // if not nil, happens in place of step crashAt
	used     int64
	capacity int64
	now      func() time.Time
}

// NewDisk returns an empty disk of unlimited capacity. The backend's root directory exists.
func NewDisk() *Disk {
	return &Disk{root: newDirectory(), capacity: math.MaxInt64, now: time.Now}
}

// Backend returns a new local backend on the disk, as a new process would open it.
func (d *Disk) Backend() backend.Backend {
	d.mu.Lock()
	m := mount{d, d.boot}
	d.mu.Unlock()
	return local.New(m, "/")
}

// PowerCut drops all data and all changes to directories that were not synced. Backends obtained
// before it fail from then on. It calls off a crash that is still to come.
func (d *Disk) PowerCut() { d.PowerCutSeeded(0) }

// PowerCutSeeded is like PowerCut, but keeps a part of what was not synced, chosen by the seed: any
// subset of the changes to directories, and of each file a prefix, perhaps followed by zeros. Seed 0
// keeps nothing.
func (d *Disk) PowerCutSeeded(seed uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.cut(seed)
}

// PowerCutAt lets n more steps happen, and has PowerCutSeeded take the place of the next.
func (d *Disk) PowerCutAt(n int, seed uint64) { d.schedule(n, func() { d.cut(seed) }) }

// KillAt lets n more steps happen, and then fails all backends obtained so far, as if their processes
// were killed. What they had not synced stays visible, until a power cut.
func (d *Disk) KillAt(n int) { d.schedule(n, d.kill) }

func (d *Disk) schedule(n int, crash func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.crashAt, d.crash = d.steps+n, crash
}

func (d *Disk) kill() { d.boot, d.crash = d.boot+1, nil }

func (d *Disk) cut(seed uint64) {
	d.kill()
	var luck *rand.Rand
	if seed != 0 {
		luck = rand.New(rand.NewPCG(seed, uint64(d.steps)))
	}
	d.root = d.root.survivor(luck)
	d.used = d.root.size()
}

// Steps returns the number of steps that have happened.
func (d *Disk) Steps() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.steps
}

// Clone returns an independent disk in the same state, synced or not, with no crash to come. The two
// share the memory of their files, so it is cheap.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Disk{
		root: d.root.clone(map[*node]*node{}), nodes: d.nodes, steps: d.steps,
		used: d.used, capacity: d.capacity, now: d.now,
	}
}

// Used returns the sum of the sizes of all files.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used
}

// SetCapacity makes writes that would take Used past n fail with [backend.ErrNoSpace]. A negative n
// lifts the limit.
func (d *Disk) SetCapacity(n int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.capacity = n; n < 0 {
		d.capacity = math.MaxInt64
	}
}

// SetClock sets the source of modification times, which must not call the disk.
func (d *Disk) SetClock(now func() time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.now = now
}
