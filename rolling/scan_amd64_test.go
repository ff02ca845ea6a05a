//go:build !purego

package rolling

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// vectorKernels returns those that this CPU can run.
func vectorKernels() (list []kernel) {
	if hasAVX2 {
		list = append(list, kernel{"avx2", func(s *Scanner, data []byte) int { return s.findInLanes(data, lanesAVX2) }})
	}
	if hasAVX512 {
		list = append(list, kernel{"avx512", func(s *Scanner, data []byte) int { return s.findInLanes(data, lanesAVX512) }})
	}
	return list
}

// Find would survive a kernel that reported too much, but only by scanning serially.
func TestKernelsReportExactlyTheRoundsWithCandidates(t *testing.T) {
	data := slices.Concat(randomBytes(1, 3000), make([]byte, 2000), randomBytes(2, 3000))
	rng := rand.New(rand.NewPCG(3, 3))
	for _, base := range testBases {
		s, sums := newScanner(t, base, ScanPrime/100), windowSums(base, data)
		for lanes, usable := range map[int]bool{lanesAVX2: hasAVX2, lanesAVX512: hasAVX512} {
			if !usable {
				continue
			}
			job := s.newJob()
			job.rounds = len(job.hits)
			want := job.hits
			for lane := range lanes {
				start := rng.IntN(len(sums) - job.rounds*ScanWindow)
				job.starts[lane] = uint32(start)
				for i, sum := range sums[start+1:][:job.rounds*ScanWindow] {
					if sum >= ScanPrime-s.threshold {
						want[i/ScanWindow] |= 1 << lane
					}
				}
			}
			if job.run(lanes, data); job.hits != want {
				t.Errorf("base %d, %d lanes: got %x, want %x", base, lanes, job.hits, want)
			}
		}
	}
}
