//go:build !purego

package rolling

import (
	"math/bits"

	"golang.org/x/sys/cpu"
)

//go:generate go run ./internal/gen

// The lanes of each kernel.
const (
	lanesAVX2   = 16
	lanesAVX512 = 32
)

// jobSize is the most windows in one call of a kernel. Each lane spends a round on filling its
// window, which favours long jobs; the work past the first candidate is lost, which favours short.
const jobSize = 8 << 10

var (
	hasAVX2   = cpu.X86.HasAVX2
	hasAVX512 = hasAVX2 && cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW
)

// A laneJob is one call of a kernel. Lane i fills its window from data[starts[i]:], and then slides
// it ScanWindow times in each round. Bit i of hits[r] tells whether it met a candidate in round r.
//
// The kernels keep G = H + 1, lazily reduced as in fold. Candidates are then the values above floor
// that are positive as an int32, so one signed maximum a step finds them. H itself would not do: it
// rests at ScanPrime, the greatest such value, all through a run of zeros.
type laneJob struct {
	base, leave uint64
	bias        uint64 // added at each step to keep G = H + 1; its low byte is free for σ_in
	floor       uint64
	rounds      int
	starts      [lanesAVX512]uint32
	hits        [jobSize / lanesAVX2 / ScanWindow]uint32
}

//go:noescape
func scanAVX2(job *laneJob, data *byte)

//go:noescape
func scanAVX512(job *laneJob, data *byte)

func (s *Scanner) find(data []byte) int {
	switch {
	case hasAVX512:
		return s.findInLanes(data, lanesAVX512)
	case hasAVX2:
		return s.findInLanes(data, lanesAVX2)
	}
	return s.findPortable(data)
}

// findInLanes is Find with the kernel that has the given number of lanes.
func (s *Scanner) findInLanes(data []byte, lanes int) int {
	// Below this many windows, the serial scan ends before a kernel's two rounds would.
	const worthwhile = 4 * ScanWindow
	if len(data) < ScanWindow+worthwhile {
		return s.findSerial(data)
	}
	if n := s.findSerial(data[:ScanWindow]); n >= 0 {
		return n
	}
	job := s.newJob()
	at := 0 // the window that starts here is known not to be a candidate, nor is any before it
	for len(data)-at >= ScanWindow+worthwhile {
		size := min(len(data)-at-ScanWindow, jobSize)
		job.rounds = (size-1)/(lanes*ScanWindow) + 1
		// Where size is not a whole number of rounds, the last lanes overlap and stay in bounds.
		stride := job.rounds * ScanWindow
		for i := range lanes {
			job.starts[i] = uint32(min(i*stride, size-stride))
		}
		job.run(lanes, data[at:])
		if start, ok := job.firstHit(); ok {
			at += start
			break
		}
		at += size
	}
	if n := s.findSerial(data[at:]); n >= 0 {
		return at + n
	}
	return -1
}

func (s *Scanner) newJob() laneJob {
	bias := ScanPrime + 1 - s.base
	bias += (bias & 0xff) * ScanPrime // ScanPrime is −1 modulo 256, so this clears the low byte
	return laneJob{base: s.base, leave: s.leave, bias: bias, floor: ScanPrime - s.threshold}
}

func (j *laneJob) run(lanes int, data []byte) {
	if lanes == lanesAVX512 {
		scanAVX512(j, &data[0])
	} else {
		scanAVX2(j, &data[0])
	}
}

// firstHit returns the start of a window that is at most one round before the first candidate.
func (j *laneJob) firstHit() (start int, ok bool) {
	first, round := lanesAVX512, 0
	for r, mask := range j.hits[:j.rounds] {
		if lane := bits.TrailingZeros32(mask); lane < first {
			first, round = lane, r
		}
	}
	if first == lanesAVX512 {
		return 0, false
	}
	return int(j.starts[first]) + round*ScanWindow, true
}
