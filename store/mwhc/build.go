package mwhc

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// shardKeys is the most that a shard holds on average: few enough to be solved in the
	// second-level cache, and enough that rounding up to whole lines costs 0.01 bits a key.
	shardKeys = 1 << 14
	// bucketSlack is six standard deviations of a shard's size, so buckets seldom have to grow.
	bucketSlack = 6 << 7
	// maxBucket is what the 16-bit counts and ranks can hold.
	maxBucket = math.MaxUint16

	defaultMemory = 64 << 20
	// solverMemory bounds what a solver holds for a shard of the usual size.
	solverMemory = 1 << 20
)

// ErrDuplicate is returned by [Build] for a repeated key, unless [Options.OnDuplicate] is set.
var ErrDuplicate = errors.New("duplicate key")

var (
	errCraftedKeys = errors.New("keys collide under this seed: build with a random one")
	errUnstable    = errors.New("pairs changed between passes")
)

// Options configure [Build].
type Options struct {
	// Bits is the width of the values, from 1 to 64.
	Bits int

	// Seed selects the hash functions, and is stored in the result. Someone who knows it
	// beforehand can craft keys that make Build fail, so draw it at random if keys are untrusted.
	Seed uint64

	// OnDuplicate, if set, allows repeated keys. The smallest value of a key is kept, and
	// OnDuplicate is called once for each of its other pairs, on the goroutine that called Build.
	OnDuplicate func(kept, dropped uint64)

	// Memory is about how many bytes Build may use beyond the result. Zero means 64 MiB, and
	// less than 2 MiB may be exceeded. Each pass over the pairs takes in Memory/26 of them or so.
	// The result does not depend on it.
	Memory int
}

// Build returns the function of the n pairs, of which there may be up to 2^31 − 1.
//
// It ranges over pairs as many times as [Options.Memory] requires, and up to twice that if some
// keys are repeated hundreds of times. Each pass must give the same n pairs, in any order. The
// result depends only on those pairs, Bits and Seed.
func Build(n int, pairs iter.Seq2[Key, uint64], opts Options) (*Function, error) {
	switch {
	case n < 0 || n > maxKeys:
		return nil, fmt.Errorf("cannot build a function of %d keys: the range is 0 to %d", n, maxKeys)
	case opts.Bits < 1 || opts.Bits > 64:
		return nil, fmt.Errorf("cannot store values of %d bits: the range is 1 to 64", opts.Bits)
	case opts.Memory < 0:
		return nil, fmt.Errorf("memory bound %d is negative", opts.Memory)
	}
	b := newBuilder(n, pairs, opts)
	for first := 0; first < b.shards; first += len(b.buckets) {
		if err := b.buildShards(first, b.buckets[:min(len(b.buckets), b.shards-first)]); err != nil {
			return nil, err
		}
	}
	data := b.data[:len(b.data)+tailSize]
	if len(data) < cap(data)-cap(data)/16 {
		data = slices.Clone(data) // let go of the room that repeated keys did not need
	}
	return Parse(data)
}

// A builder makes a function in rounds, each of as many shards as fit in memory.
type builder struct {
	n           int
	pairs       iter.Seq2[Key, uint64]
	onDuplicate func(kept, dropped uint64)
	mixer       mixer
	width       width
	shards      int

	buckets []bucket // one for each shard of a round
	solvers []solver // one for each goroutine
	data    []byte   // the result so far, with capacity for all of it

	passes   int
	checksum uint64 // of the pairs of the last pass
}

func newBuilder(n int, pairs iter.Seq2[Key, uint64], opts Options) *builder {
	w := width(opts.Bits)
	shards := max(1, ceilDiv(n, shardKeys))
	mean := ceilDiv(n, shards)
	capacity := min(n, mean+bucketSlack)

	memory := cmp.Or(opts.Memory, defaultMemory)
	workers := max(1, min(runtime.GOMAXPROCS(0), shards, memory/8/solverMemory))
	fit := max(1, (memory-workers*solverMemory)/max(1, capacity*recordSize))
	buckets := make([]bucket, ceilDiv(shards, ceilDiv(shards, fit))) // rounds of equal size
	arena := make([]record, len(buckets)*capacity)
	for i := range buckets {
		buckets[i].records = arena[i*capacity : i*capacity : (i+1)*capacity]
	}

	// A body's size is linear in its keys but for rounding up, which adds less than an empty
	// shard with one more unit of padding.
	lines, values := w.body(mean)
	emptyLines, emptyValues := w.body(0)
	bound := shards * (lines + values + emptyLines + emptyValues + lineSize)
	data := make([]byte, bodiesOffset(shards), bodiesOffset(shards)+bound+tailSize)
	putHeader(data, w, opts.Seed, shards)

	return &builder{
		n: n, pairs: pairs, onDuplicate: opts.OnDuplicate,
		mixer: newMixer(opts.Seed), width: w, shards: shards,
		buckets: buckets, solvers: make([]solver, workers), data: data,
	}
}

// buildShards appends one shard for each bucket, starting with shard number first.
func (b *builder) buildShards(first int, buckets []bucket) error {
	for i := range buckets {
		buckets[i] = bucket{records: buckets[i].records[:0]}
	}
	if err := b.pass(first, buckets, b.gather); err != nil {
		return err
	}
	b.parallel(len(buckets), func(s *solver, i int) { s.dedupe(&buckets[i]) })
	if err := b.reportRepeats(first, buckets); err != nil {
		return err
	}

	for i := range buckets {
		lines, values := b.width.body(len(buckets[i].records))
		start := len(b.data)
		b.data = b.data[:start+lines+values]
		buckets[i].body = b.data[start:]
	}
	errs := make([]error, len(buckets))
	b.parallel(len(buckets), func(s *solver, i int) {
		var attempt uint16
		attempt, errs[i] = s.solve(buckets[i].body, buckets[i].records, b.width)
		putEntry(b.data, first+i, len(buckets[i].records), attempt)
	})
	return cmp.Or(errs...)
}

// pass ranges over the pairs once, checks them, and visits those that belong in the buckets.
func (b *builder) pass(first int, buckets []bucket, visit func(*bucket, record) error) error {
	count, checksum := 0, uint64(0)
	for key, value := range b.pairs {
		if count++; count > b.n {
			return fmt.Errorf("got more than the %d pairs announced", b.n)
		}
		if value > b.width.mask() {
			return fmt.Errorf("value %d does not fit in %d bits", value, b.width)
		}
		sig := b.mixer.sign(key.halves())
		checksum += sig.edge(value)
		if i := sig.shard(b.shards) - first; uint(i) < uint(len(buckets)) {
			if err := visit(&buckets[i], record{sig, value}); err != nil {
				return err
			}
		}
	}
	if count != b.n {
		return fmt.Errorf("got %d of the %d pairs announced", count, b.n)
	}
	if b.passes++; b.passes > 1 && checksum != b.checksum {
		return errUnstable
	}
	b.checksum = checksum
	return nil
}

func (b *builder) gather(into *bucket, r record) error {
	if len(into.records) == cap(into.records) {
		if err := b.solvers[0].makeRoom(into); err != nil {
			return err
		}
	}
	into.records = append(into.records, r)
	return nil
}

// reportRepeats tells the caller of every pair that the deduplicated buckets dropped.
func (b *builder) reportRepeats(first int, buckets []bucket) error {
	spilled := false
	for i := range buckets {
		switch bucket := &buckets[i]; {
		case b.onDuplicate == nil && (bucket.spilled || len(bucket.repeats) > 0):
			return ErrDuplicate
		case bucket.spilled:
			bucket.prepareReplay()
			spilled = true
		default:
			for _, r := range bucket.repeats {
				b.onDuplicate(bucket.records[r.a].value, r.value)
			}
		}
	}
	if !spilled {
		return nil
	}
	return b.pass(first, buckets, func(from *bucket, r record) error {
		if !from.spilled {
			return nil
		}
		return from.replay(r, b.onDuplicate)
	})
}

// parallel runs do for each i below n, giving each goroutine a solver of its own.
func (b *builder) parallel(n int, do func(s *solver, i int)) {
	var next atomic.Int64
	work := func(s *solver) {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(s, i)
		}
	}
	var wg sync.WaitGroup
	for i := 1; i < len(b.solvers); i++ {
		wg.Go(func() { work(&b.solvers[i]) })
	}
	work(&b.solvers[0])
	wg.Wait()
}

func ceilDiv(x, y int) int { return (x + y - 1) / y }
