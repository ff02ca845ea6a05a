package mwhc

import (
	"cmp"
	"math/bits"
	"slices"
)

// A record is a pair with its key mixed.
type record struct {
	signature
	value uint64
}

const recordSize = 24

// A bucket gathers the records of one shard.
type bucket struct {
	records []record
	// repeats are the records that dedupe dropped. In each, a is the index of the record kept.
	repeats []record
	// spilled is set once repeats were forgotten to make room. They could not be reported then,
	// because a smaller value might follow; another pass finds them again.
	spilled bool
	// seen marks the records of a spilled bucket that the reporting pass has met.
	seen []bool
	body []byte // the shard's place in the result
}

// dedupe leaves the smallest value of each key in b.records, and moves the others to b.repeats.
// The two share the memory that the records had.
func (s *solver) dedupe(b *bucket) {
	all := b.records
	s.slots = zeroed(s.slots, 4<<bits.Len(uint(len(all)))) // a record's index plus one, or zero
	slots, mask := s.slots, uint64(len(s.slots)-1)
	n := 0
	for i, r := range all {
		at := r.b & mask
		for slots[at] != 0 && all[slots[at]-1].signature != r.signature {
			at = (at + 1) & mask
		}
		if slots[at] == 0 {
			all[i], all[n] = all[n], r
			n++
			slots[at] = uint16(n)
			continue
		}
		kept := &all[slots[at]-1]
		all[i] = record{signature{a: uint64(slots[at] - 1)}, max(kept.value, r.value)}
		kept.value = min(kept.value, r.value)
	}
	b.records, b.repeats = all[:n], all[n:]
}

// makeRoom frees space in a full bucket, by forgetting repeats or else by growing it. It frees at
// least a 64th of the bucket, so that its cost for each record added is constant.
func (s *solver) makeRoom(b *bucket) error {
	s.dedupe(b)
	b.spilled = b.spilled || len(b.repeats) > 0
	b.repeats = nil
	size := cap(b.records)
	if size-len(b.records) > size/64 {
		return nil
	}
	if size == maxBucket {
		return errCraftedKeys
	}
	b.records = append(make([]record, 0, min(size+size/4+1, maxBucket)), b.records...)
	return nil
}

// prepareReplay readies a spilled bucket, after dedupe, for replay.
func (b *bucket) prepareReplay() {
	slices.SortFunc(b.records, compareKeys)
	b.seen = make([]bool, len(b.records))
}

// replay takes each record of the shard a second time, and reports all but the one that was kept.
func (b *bucket) replay(r record, report func(kept, dropped uint64)) error {
	i, ok := slices.BinarySearchFunc(b.records, r, compareKeys)
	if !ok {
		return errUnstable
	}
	if kept := b.records[i].value; kept != r.value || b.seen[i] {
		report(kept, r.value)
	} else {
		b.seen[i] = true
	}
	return nil
}

func compareKeys(x, y record) int { return cmp.Or(cmp.Compare(x.a, y.a), cmp.Compare(x.b, y.b)) }
