// Package store keeps chunks by fingerprint, and the records of snapshots. It knows nothing of files.
//
// [Init] creates a repository on a backend and [Open] opens one. A [Writer] adds chunks and commits
// a snapshot. [Store.Read] and [Store.Get] return chunks, each checked against its ID. Any number of
// processes may write, read and prune at once.
//
// It promises that a snapshot whose Commit succeeded is durable and whole, and that no read returns
// a wrong byte. docs/format.md gives the layout and the invariants behind both.
package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"peel/store/backend"
	"peel/store/internal/cache"
	"peel/store/internal/index"
	"peel/store/internal/lease"
	"peel/store/internal/pack"
	"peel/store/internal/rehearsal"
	"peel/store/internal/seal"
	"peel/store/internal/vault"
)

// Options say how to use a repository. None of them is stored in it.
type Options struct {
	// Password is called once, and only for an encrypted repository.
	Password func() (string, error)
	// Remote says that requests are slow. The store then caches its metadata, joins neighbouring
	// reads and keeps more requests in flight.
	Remote bool
	// CacheDir is a directory that is safe to delete at any time. Nothing is in the clear there
	// that is not in the clear in the repository. If it is empty, nothing is kept between runs.
	CacheDir string
	// DryRun makes writers, and the removal of snapshots, go through the motions and change nothing.
	DryRun bool
	// Warn is told of trouble that did not stop an operation, such as damage that parity corrected.
	// It may be called from any goroutine.
	Warn func(error)
}

// A Store is an open repository. It is safe for concurrent use.
type Store struct {
	opts     Options
	vault    *vault.Vault
	settings settings
	key      ID                    // of the key file that opened it
	noConfig atomic.Pointer[error] // why the config file is unusable, until a repair

	loading sync.Mutex
	index   atomic.Pointer[index.Index] // nil until the first lookup
	blocks  [len(pack.Classes)]blockCache
}

// Open opens the repository on b. It writes nothing. The caller closes b when done with the store.
func Open(ctx context.Context, b backend.Backend, opts Options) (*Store, error) {
	s := newStore(b, opts)
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	s.start()
	return s, nil
}

func newStore(b backend.Backend, opts Options) *Store {
	if opts.Warn == nil {
		opts.Warn = func(error) {}
	}
	return &Store{opts: opts, vault: &vault.Vault{Backend: b, Direct: b, Keys: new(seal.Keyring), Warn: opts.Warn}}
}

// start sets up what depends on the settings.
func (s *Store) start() {
	v := s.vault
	v.Parity = s.settings.Parity
	if s.opts.DryRun {
		v.Direct = rehearsal.Wrap(v.Direct, s.cacheDir(), func(name string) bool { return under(name, index.Dir, lease.Dir) })
		v.Backend = v.Direct
	} else if s.opts.Remote {
		v.Backend = cache.New(v.Direct, s.cacheDir(), func(name string) bool {
			return under(name, index.Dir, pack.Manifest.Dir(), snapshotDir)
		})
	}
}

func under(name string, dirs ...string) bool {
	for _, dir := range dirs {
		if strings.HasPrefix(name, dir+"/") {
			return true
		}
	}
	return false
}

// cacheDir returns this repository's part of the cache, or "".
func (s *Store) cacheDir() string {
	if s.opts.CacheDir == "" {
		return ""
	}
	return filepath.Join(s.opts.CacheDir, s.settings.ID.String())
}

// needFullKey guards the operations that can destroy data or grant access.
func (s *Store) needFullKey(action string) error {
	if s.vault.Keys.WriteOnly() {
		return fmt.Errorf("%w: it cannot %s", ErrWriteOnly, action)
	}
	return nil
}

// needConfig guards the operations that add packs.
func (s *Store) needConfig() error {
	if cause := s.noConfig.Load(); cause != nil {
		return *cause
	}
	return nil
}

// release ends a lease. A lease that stays behind is only a delay for the next prune.
func (s *Store) release(ctx context.Context, l *lease.Lease) {
	if err := l.Release(ctx); err != nil && !errors.Is(err, context.Canceled) {
		s.opts.Warn(fmt.Errorf("a lease was left to expire: %w", err))
	}
}
