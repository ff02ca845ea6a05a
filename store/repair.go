package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"time"

	"peel/store/internal/index"
	"peel/store/internal/pack"
	"peel/store/internal/spool"
	"peel/store/internal/vault"
)

// quarantineDir keeps the packs that repair took out of use, in case they can be read better another
// day. A prune empties it once no snapshot lacks a chunk.
const quarantineDir = "quarantine"

// RepairOptions configure [Store.Repair].
type RepairOptions struct {
	VerifyOptions
	// Wait and Waiting are as for a prune. Only taking a pack out of use has to wait.
	Wait    time.Duration
	Waiting func([]Process)
}

// Repaired says what a repair did, by the names of files.
type Repaired struct {
	Rewritten   []string  // restored whole
	Rebuilt     []string  // index segments, replaced from the packs
	Quarantined []string  // packs whose readable chunks were copied out
	Beyond      []Problem // what is still damaged
	PendingOn   []Process // backups that kept bad packs from being quarantined
}

// Repair verifies the repository and mends what it can. Afterwards, the index has only chunks that can
// be read, so the next backup stores again those that were lost. It never removes a snapshot or a key.
func (s *Store) Repair(ctx context.Context, opts RepairOptions) (report Repaired, err error) {
	if err := s.needFullKey("repair"); err != nil {
		return report, err
	}
	own, release, err := s.sweeperLease(ctx)
	if err != nil {
		return report, err
	}
	defer release()
	findings, err := s.Verify(ctx, opts.VerifyOptions)
	if err != nil {
		return report, err
	}
	bad := make(map[pack.ID]Problem)
	var segments []string
	for _, p := range findings.Problems {
		id, _ := vault.SaltOf(p.File)
		switch {
		case p.Correctable:
			err = s.rewrite(ctx, vault.File{Name: p.File, Size: p.size})
			report.Rewritten = append(report.Rewritten, p.File)
		case p.File == configName:
			err = s.rewriteConfig(ctx)
			report.Rewritten = append(report.Rewritten, p.File)
		case under(p.File, index.Dir):
			segments = append(segments, p.File)
		case under(p.File, pack.Content.Dir(), pack.Manifest.Dir()):
			bad[pack.ID(id)] = p
		default:
			report.Beyond = append(report.Beyond, p)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return Repaired{}, err
		}
	}
	// A damaged segment goes last, since it may still say what a damaged pack holds.
	if err := s.retire(ctx, bad, opts, own, &report); err != nil {
		return Repaired{}, err
	}
	if err := s.remove(ctx, segments); err != nil {
		return Repaired{}, err
	}
	report.Rebuilt = segments
	return report, s.rewriteIndex(ctx, own)
}

// rewrite replaces a file with what its parity says it was.
func (s *Store) rewrite(ctx context.Context, f vault.File) error {
	v, err := s.vault.Preload(ctx, &f, new([]byte))
	if err != nil {
		return err
	}
	envelope, err := v.Envelope(ctx, f)
	if err != nil {
		return err
	}
	return s.putSpooled(ctx, f.Name, envelope.Repair)
}

func (s *Store) putSpooled(ctx context.Context, name string, write func(io.Writer) error) (err error) {
	file := &spool.File{Dir: s.cacheDir()}
	defer func() { err = errors.Join(err, file.Close()) }()
	w := io.NewOffsetWriter(file, 0)
	if err := write(w); err != nil {
		return fmt.Errorf("reading what goes into %s: %w", name, err)
	}
	size, err := w.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	return s.vault.Backend.Put(ctx, name, io.NewSectionReader(file, 0, size))
}

func (s *Store) rewriteConfig(ctx context.Context) error {
	file, err := s.configFile()
	if err != nil {
		return err
	}
	if err := s.vault.Direct.Put(ctx, configName, file); err != nil {
		return err
	}
	s.noConfig.Store(nil)
	return nil
}

// retire copies the readable chunks out of bad packs, and then sweeps those into the quarantine.
func (s *Store) retire(ctx context.Context, bad map[pack.ID]Problem, opts RepairOptions, own []string, report *Repaired) error {
	if len(bad) == 0 {
		return nil
	}
	salvaged, err := s.salvage(ctx, bad)
	if err != nil {
		return err
	}
	doomed := make(pack.Set)
	for id, p := range bad {
		doomed[id] = true
		if err := s.quarantine(ctx, vault.File{Name: p.File, Size: p.size}); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	result, err := (&sweep{s, doomed, own, opts.Wait, opts.Waiting, index.Store, func(_ context.Context, visit Visitor) error {
		for _, c := range salvaged {
			if _, err := visit(c.class, c.id); err != nil {
				return err
			}
		}
		return nil
	}}).run(ctx)
	if err != nil {
		return err
	}
	report.PendingOn = result.blockers
	left, err := s.listPacks(ctx)
	for id, p := range bad {
		if _, exists := left[id]; exists {
			report.Beyond = append(report.Beyond, p)
		} else {
			report.Quarantined = append(report.Quarantined, p.File)
		}
	}
	return err
}

func (s *Store) salvage(ctx context.Context, bad map[pack.ID]Problem) (salvaged []chunkKey, err error) {
	x, err := s.freshIndex(ctx)
	if err != nil {
		return nil, err
	}
	m := s.newMover(ctx, CompressDefault)
	defer m.packer.Close()
	m.moved = func(class pack.Class, pieces []pack.Piece) {
		for _, p := range pieces {
			salvaged = append(salvaged, chunkKey{ID(p.Fingerprint), Class(class)})
		}
	}
	for p := range x.Packs() {
		if _, isBad := bad[p.ID]; isBad {
			if err := m.add(ctx, x, p, func(int) bool { return true }); err != nil {
				return nil, err
			}
		}
	}
	if err := m.finish(ctx); err != nil {
		return nil, err
	}
	return salvaged, nil
}

// quarantine copies a file as it is, with zeros for the parts that a bad sector hides.
func (s *Store) quarantine(ctx context.Context, f vault.File) error {
	return s.putSpooled(ctx, quarantineDir+"/"+path.Base(f.Name), func(w io.Writer) error {
		buf := make([]byte, 1<<20)
		for offset := int64(0); offset < f.Size; offset += int64(len(buf)) {
			part := buf[:min(int64(len(buf)), f.Size-offset)]
			n, err := vault.ReadAround(ctx, s.vault.Direct, f.Name, part, offset)
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			clear(part[n:])
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
		return nil
	})
}
