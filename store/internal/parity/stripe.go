package parity

import (
	"encoding/binary"
	"slices"
)

// stripe is the data of one stripe, corrected as far as it can be.
type stripe struct {
	index        int64
	data, parity []byte
	damaged      bool   // some shard, of data or parity, was not as written
	bad          []bool // for each data shard, whether it still fails its checksum
}

func (l layout) newStripe() *stripe {
	return &stripe{
		data:   make([]byte, l.dataLen()),
		parity: make([]byte, l.parityLen()),
		bad:    make([]bool, l.data),
	}
}

func (s *stripe) doubtful(first, last int) bool { return slices.Contains(s.bad[first:last+1], true) }

// load reads a stripe into s and corrects its data. Shards that it cannot correct stay as stored.
func (f *File) load(s *stripe, index int64) error {
	h := f.header
	dataWhole, err := f.readBody(s.data, index*h.dataLen())
	if err != nil {
		return err
	}
	parityWhole, err := f.medium.read(s.parity, h.parityAt(index))
	if err != nil {
		return err
	}
	sums, err := f.readSums(index)
	if err != nil {
		return err
	}

	shards := slices.Collect(slices.Chunk(s.data, h.shardSize()))
	shards = slices.AppendSeq(shards, slices.Chunk(s.parity, h.shardSize()))
	erased := 0
	for i, shard := range shards {
		if !sums.match(i, shard) {
			shards[i] = nil
			erased++
		}
	}
	for i := range s.bad {
		s.bad[i] = shards[i] == nil
	}
	s.index, s.damaged = index, erased > 0 || !dataWhole || !parityWhole
	if erased > h.parity || !slices.Contains(s.bad, true) {
		return nil
	}

	mustCode(h.code().ReconstructData(shards))
	for i, bad := range s.bad {
		// Without a good table, it may be the checksum that is wrong. The shard is then left
		// marked, for the digest to judge.
		if bad && (f.table == noTable || sums.match(i, shards[i])) {
			copy(h.shard(s.data, i), shards[i])
			s.bad[i] = !sums.match(i, shards[i])
		}
	}
	return nil
}

// readBody reads shards as the code sees them: with zeros for the header and past the payload.
func (f *File) readBody(p []byte, off int64) (whole bool, err error) {
	start := max(0, HeaderSize-off)
	end := min(int64(len(p)), f.header.body()-off)
	clear(p[:start])
	clear(p[end:])
	return f.medium.read(p[start:end], off+start)
}

// stripeSums are the checksums of a stripe: from the good table, or from both if neither is good.
type stripeSums [][]byte

func (f *File) readSums(index int64) (stripeSums, error) {
	var sums stripeSums
	for table, at := range f.header.sumsAt(index) {
		if f.table != noTable && f.table != table {
			continue
		}
		b := make([]byte, f.header.sumsLen())
		if _, err := f.medium.read(b, at); err != nil {
			return nil, err
		}
		sums = append(sums, b)
	}
	return sums, nil
}

func (s stripeSums) match(i int, shard []byte) bool {
	sum := checksum(shard)
	return slices.ContainsFunc(s, func(b []byte) bool { return binary.LittleEndian.Uint32(b[i*sumSize:]) == sum })
}
