package store

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"

	"peel/store/internal/pack"
)

// A window is the share of the packs that one partial check reads: a range of the first four bytes
// of their IDs, which may wrap around.
type window struct {
	start uint32
	size  uint64
}

func (w window) holds(id pack.ID) bool {
	return uint64(binary.BigEndian.Uint32(id[:])-w.start) < w.size
}

func (s *Store) windowFile() string { return filepath.Join(s.cacheDir(), "next-check") }

func (s *Store) nextWindow(share float64) window {
	w := window{start: rand.Uint32()}
	if share > 0 {
		w.size = uint64(share*(1<<32)) + 1
	}
	if s.cacheDir() != "" {
		if text, err := os.ReadFile(s.windowFile()); err == nil {
			if start, err := strconv.ParseUint(string(text), 10, 32); err == nil {
				w.start = uint32(start)
			}
		}
	}
	return w
}

func (s *Store) saveWindow(w window) {
	if s.cacheDir() == "" || w.size == 0 || w.size >= 1<<32 {
		return
	}
	err := os.MkdirAll(s.cacheDir(), 0o700)
	if err == nil {
		err = os.WriteFile(s.windowFile(), fmt.Append(nil, w.start+uint32(w.size)), 0o600)
	}
	if err != nil {
		s.opts.Warn(fmt.Errorf("the next partial check will start at random: %w", err))
	}
}
