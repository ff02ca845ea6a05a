package parity

import (
	"encoding/binary"
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"
)

// codes holds an encoder for each shape of stripe met so far; the layout's bounds limit their
// number. Building one costs far more than protecting a small file.
var codes sync.Map

func (l layout) code() reedsolomon.Encoder {
	shape := [2]int{l.data, l.parity}
	if code, ok := codes.Load(shape); ok {
		return code.(reedsolomon.Encoder)
	}
	code, err := reedsolomon.New(l.data, l.parity,
		reedsolomon.WithCauchyMatrix(), // part of the format
		reedsolomon.WithMaxGoroutines(1),
		reedsolomon.WithInversionCache(false))
	mustCode(err)
	codes.Store(shape, code)
	return code
}

// mustCode panics on an error of the library, which refuses only shapes that no valid layout has.
func mustCode(err error) {
	if err != nil {
		panic(fmt.Errorf("parity: %w", err))
	}
}

// scratch is what encode needs beside its arguments.
type scratch struct {
	shards [maxData + maxParity][]byte
	padded [1 << maxShift]byte
}

var (
	scratches = sync.Pool{New: func() any { return new(scratch) }}
	zeroShard [1 << maxShift]byte
)

// encode fills in the parity and checksums of one stripe. Data short of a stripe counts as padded
// with zeros.
func (l layout) encode(data, parity, sums []byte) {
	s := scratches.Get().(*scratch)
	size := l.shardSize()
	shards := s.shards[:l.data+l.parity]
	for i := range l.data {
		switch rest := data[min(i*size, len(data)):]; {
		case len(rest) >= size:
			shards[i] = rest[:size]
		case len(rest) == 0:
			shards[i] = zeroShard[:size]
		default:
			shards[i] = s.padded[:size]
			clear(shards[i][copy(shards[i], rest):])
		}
	}
	for i := range l.parity {
		shards[l.data+i] = l.shard(parity, i)
	}
	if l.parity > 0 {
		mustCode(l.code().Encode(shards))
	}
	for i, shard := range shards {
		binary.LittleEndian.PutUint32(sums[i*sumSize:], checksum(shard))
	}
	clear(shards) // the pool must not keep the caller's buffer alive
	scratches.Put(s)
}

// shard returns the i-th shard of b.
func (l layout) shard(b []byte, i int) []byte { return b[i<<l.shift : (i+1)<<l.shift] }
