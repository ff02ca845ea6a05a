package lease

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"strings"
	"time"

	"peel/store/backend"
	"peel/store/internal/pack"
	"peel/store/internal/vault"
)

// Active is a lease of another process that seems to be alive.
type Active struct {
	Holder
	Name  string
	Since time.Time // by the storage's clock
}

// State is what the leases directory holds.
type State struct {
	Now    time.Time // the storage's clock, at most a heartbeat ago; zero if unknown
	Active []Active
	Broken int                 // leases that the survey found stale, and deleted
	Sweeps map[string]pack.Set // by name
}

// Doomed returns the packs of all sweeps.
func (s State) Doomed() pack.Set {
	all := make(pack.Set)
	for _, packs := range s.Sweeps {
		for id := range packs {
			all[id] = true
		}
	}
	return all
}

// Survey reads the leases and sweeps, and breaks the leases that are stale. The caller names the
// files that it has put there itself: they are not judged, and their times tell the storage's clock.
func Survey(ctx context.Context, v *vault.Vault, own ...string) (State, error) {
	files, err := v.Direct.List(ctx, Dir)
	if err != nil {
		return State{}, err
	}
	s := survey{State: State{Sweeps: make(map[string]pack.Set)}, vault: v, files: make(map[string]backend.Info)}
	for _, file := range files {
		s.files[file.Name] = file
	}
	mine := make(map[string]bool)
	for _, name := range own {
		mine[name] = true
		if t := s.renewed(name); t.After(s.Now) {
			s.Now = t
		}
	}
	for _, file := range files {
		_, isLease := vault.SaltOf(file.Name)
		token, isBeat := strings.CutSuffix(file.Name, beatSuffix)
		switch {
		case file.Partial && s.expired(file.ModTime), isBeat && s.files[token].Name == "":
			err = v.Direct.Delete(ctx, file.Name)
		case file.Partial:
		case strings.HasSuffix(file.Name, sweepSuffix):
			err = s.readSweep(ctx, file)
		case isLease && !mine[file.Name]:
			err = s.readLease(ctx, file)
		}
		// What has vanished since the listing has ended.
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return State{}, err
		}
	}
	return s.State, nil
}

type survey struct {
	State
	vault *vault.Vault
	files map[string]backend.Info
}

func (s *survey) renewed(name string) time.Time {
	if beat, ok := s.files[name+beatSuffix]; ok {
		return beat.ModTime
	}
	return s.files[name].ModTime
}

// expired also holds for a time far ahead, which a clock that was set back leaves behind.
func (s *survey) expired(t time.Time) bool { return !s.Now.IsZero() && s.Now.Sub(t).Abs() > Expiry }

func (s *survey) readLease(ctx context.Context, file backend.Info) error {
	if !s.expired(s.renewed(file.Name)) {
		record, err := s.vault.ReadRecord(ctx, vault.Listed(file))
		if err != nil && !errors.Is(err, vault.ErrDamaged) {
			return err
		}
		var h Holder
		if json.Unmarshal(record, &h) == nil && !h.dead() {
			s.Active = append(s.Active, Active{h, file.Name, file.ModTime})
			return nil
		}
	}
	s.Broken++
	return Break(ctx, s.vault, file.Name)
}

// Break deletes a lease of another process.
func Break(ctx context.Context, v *vault.Vault, name string) error {
	if err := v.Direct.Delete(ctx, name); err != nil {
		return err
	}
	return v.Direct.Delete(ctx, name+beatSuffix)
}
