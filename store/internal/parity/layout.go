package parity

// A file is laid out as
//
//	| header | payload | checksums | parity | checksums | header |
//	|<---- body ------>|<--------------- trailer --------------->|
//
// The body is cut into shards, with the header counted as zeros. Shards so start at multiples of
// their size in the file, and a bad sector spoils one shard, not two. A stripe is a run of
// consecutive shards and the parity shards made from them. The parity keeps the two copies of the
// checksums apart, so that one run of damage cannot reach both.

const (
	minShift  = 6  // 64-byte shards, the width of the widest vector kernel
	maxShift  = 14 // 16 KiB shards
	maxData   = 200
	maxParity = 16 // encoding costs this many multiplications a byte at most

	sector  = 4096
	sumSize = 4
)

// layout is the geometry of one file. Its bounds keep a stripe under 3.4 MiB.
type layout struct {
	payload int64
	shift   int // a shard has 1<<shift bytes
	data    int // data shards in a stripe
	parity  int // parity shards in a stripe
}

// FileSize returns the length of the file that holds a payload of the given length.
func FileSize(payload int64, r Rate) int64 { return plan(payload, r).size() }

func plan(payload int64, r Rate) layout {
	const whole = 10000
	rate := int(min(r, MaxRate))
	l := layout{payload: payload, shift: shardShift(payload), data: maxData}
	if rate > 0 {
		l.data = min(maxData, maxParity*whole/rate)
	}
	// Even stripes, so that the last does not spend full parity on a few shards.
	l.data = int(ceilDiv(l.shards(), l.stripes()))
	if rate > 0 {
		least := 1
		if l.shardSize() >= sector {
			least = 2 // a run of 4 KiB may straddle two shards
		}
		l.parity = max(least, (l.data*rate+whole-1)/whole)
	}
	return l
}

// shardShift balances one parity shard of s bytes against the 8·body/s bytes of checksums: their
// sum is least at s² = 8·body. Every file of 1 MiB gets shards of a sector or more.
func shardShift(payload int64) int {
	shift := minShift
	for shift < maxShift && int64(1)<<(2*shift) < 2*sumSize*(HeaderSize+payload) {
		shift++
	}
	return shift
}

func (l layout) valid() bool {
	return l.payload >= 0 && l.payload <= MaxPayload &&
		l.shift >= shardShift(l.payload) && l.shift <= maxShift &&
		l.data >= 1 && l.data <= maxData && int64(l.data) <= l.shards() &&
		l.parity <= min(maxParity, l.data)
}

func (l layout) body() int64    { return HeaderSize + l.payload }
func (l layout) shardSize() int { return 1 << l.shift }
func (l layout) shards() int64  { return ceilDiv(l.body(), int64(l.shardSize())) }
func (l layout) stripes() int64 { return ceilDiv(l.shards(), int64(l.data)) }

// The bytes of data, of parity and of checksums that one stripe has.
func (l layout) dataLen() int64   { return int64(l.data) << l.shift }
func (l layout) parityLen() int64 { return int64(l.parity) << l.shift }
func (l layout) sumsLen() int64   { return int64(l.data+l.parity) * sumSize }

func (l layout) tableLen() int64 { return l.stripes() * l.sumsLen() }

// dataSpan returns the part of the body that a stripe covers. The last one may be short.
func (l layout) dataSpan(stripe int64) (start, end int64) {
	start = stripe * l.dataLen()
	return start, min(start+l.dataLen(), l.body())
}

func (l layout) parityAt(stripe int64) int64 {
	return l.body() + l.tableLen() + stripe*l.parityLen()
}

// sumsAt returns where both copies of a stripe's checksums lie.
func (l layout) sumsAt(stripe int64) [2]int64 {
	within := stripe * l.sumsLen()
	return [2]int64{l.body() + within, l.parityAt(l.stripes()) + within}
}

func (l layout) footerAt() int64 { return l.parityAt(l.stripes()) + l.tableLen() }
func (l layout) size() int64     { return l.footerAt() + HeaderSize }

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
