// Package lease lets writers and sweeps share a repository without a lock and without trusting a clock.
//
// A writer puts a lease and then reads the sweeps. A sweeper puts a sweep, which lists the packs it
// means to delete, and then reads the leases. So at least one of them sees the other:
//
//   - a writer that sees a sweep relies on none of its packs;
//   - a sweeper that sees a lease waits for it to end, or breaks it, and only then reads the
//     snapshots that decide what it must spare.
//
// A lease is written once and never comes back. If it is still there after its holder has put a
// snapshot, then every sweeper that the holder missed has yet to read the snapshots. Clocks and
// process IDs only decide when to break a lease, and a wrong guess can fail a backup but not lose one.
package lease

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"time"

	"peel/store/internal/seal"
	"peel/store/internal/vault"
)

// Dir is the directory of leases, their heartbeats and sweeps.
const Dir = "leases"

const (
	beatSuffix  = ".beat"
	sweepSuffix = ".sweep"

	beatEvery = time.Minute
	// Expiry is how long a lease lasts without a heartbeat, by the storage's clock.
	Expiry = 5 * time.Minute
	// cleanupTimeout bounds the work that is done for a caller who has given up.
	cleanupTimeout = 10 * time.Second
)

func newName() string {
	salt := seal.NewSalt()
	return Dir + "/" + hex.EncodeToString(salt[:])
}

// A Lease tells sweepers that a process is at work.
type Lease struct {
	Name  string
	vault *vault.Vault
	stop  context.CancelFunc
	beats chan bool // says, once the heartbeat has stopped, whether there ever was one
}

// Acquire puts a lease, and keeps it alive until Release.
func Acquire(ctx context.Context, v *vault.Vault, job Job) (*Lease, error) {
	record, err := json.Marshal(self(job))
	if err != nil {
		return nil, err
	}
	l := &Lease{Name: newName(), vault: v, beats: make(chan bool, 1)}
	if _, err := v.PutRecord(ctx, l.Name, record); err != nil {
		_ = cleanUp(ctx, v, l.Name) // in case the put took effect; otherwise it expires
		return nil, err
	}
	ctx, l.stop = context.WithCancel(ctx)
	go l.beat(ctx)
	return l, nil
}

func (l *Lease) beat(ctx context.Context) {
	ticker := time.NewTicker(beatEvery)
	defer ticker.Stop()
	for beaten := false; ; beaten = true {
		select {
		case <-ctx.Done():
			l.beats <- beaten
			return
		case <-ticker.C:
			// A missed beat can only get the lease broken, which Held reports.
			_, _ = l.vault.PutRecord(ctx, l.Name+beatSuffix, nil)
		}
	}
}

// Held reports whether the lease has been there from Acquire until now.
func (l *Lease) Held(ctx context.Context) (bool, error) { return l.vault.Exists(ctx, l.Name) }

// Release ends the lease, even if ctx is done. It must be called once.
func (l *Lease) Release(ctx context.Context) error {
	l.stop()
	if <-l.beats {
		return cleanUp(ctx, l.vault, l.Name, l.Name+beatSuffix)
	}
	return cleanUp(ctx, l.vault, l.Name)
}

func cleanUp(ctx context.Context, v *vault.Vault, names ...string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	for _, name := range names {
		if err := v.Direct.Delete(ctx, name); err != nil {
			return err
		}
	}
	return nil
}
