package mwhc

import (
	"encoding/binary"
	"math/bits"
)

// Everything in this file is part of the serialised form.

const (
	golden       = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	edgeRotation = 21                 // gives each of the three cells its own bits of the edge
)

// A mixer is a permutation of keys, chosen by a seed. Its multipliers come from the seed too, so
// that there is no fixed constant to aim differences between keys at.
type mixer struct{ x0, x1, m0, m1, m2 uint64 }

// newMixer expands the seed with SplitMix64.
func newMixer(seed uint64) mixer {
	next := func() uint64 {
		seed += golden
		z := (seed ^ seed>>30) * 0xbf58476d1ce4e5b9
		z = (z ^ z>>27) * 0x94d049bb133111eb
		return z ^ z>>31
	}
	return mixer{next(), next(), next() | 1, next() | 1, next() | 1}
}

// A signature is a mixed key. Two signatures are equal only if their keys are.
type signature struct{ a, b uint64 }

// sign runs three Feistel rounds on a key's halves. They can be undone whatever fold does.
func (m *mixer) sign(a, b uint64) signature {
	a ^= m.x0
	b ^= m.x1 ^ fold(a, m.m0)
	a ^= fold(b, m.m1)
	return signature{a, b ^ fold(a, m.m2)}
}

func (k *Key) halves() (a, b uint64) {
	return binary.LittleEndian.Uint64(k[:8]), binary.LittleEndian.Uint64(k[8:])
}

// shard picks one of n shards.
func (s signature) shard(n int) int { return int(scale(s.b, uint64(n))) }

// edge returns the bits that pick the key's cells. Each salt gives a fresh hypergraph.
func (s signature) edge(salt uint64) uint64 { return fold(s.a^salt, s.b) }

// pad is added to the sum of the cells. Without it, the absent keys that land on three unused cells
// would all get zero.
func (s signature) pad() uint64 { return s.b }

func saltOf(attempt uint16) uint64 { return uint64(attempt) * golden }

// cellsOf picks one cell in each third of a table of 3·third lines.
func cellsOf(edge, third uint64) [3]uint32 {
	n := third * lineCells
	return [3]uint32{
		uint32(scale(edge, n)),
		uint32(scale(bits.RotateLeft64(edge, edgeRotation), n) + n),
		uint32(scale(bits.RotateLeft64(edge, 2*edgeRotation), n) + 2*n),
	}
}

func fold(x, y uint64) uint64 {
	hi, lo := bits.Mul64(x, y)
	return hi ^ lo
}

// scale maps x to [0, n) by its high bits.
func scale(x, n uint64) uint64 {
	hi, _ := bits.Mul64(x, n)
	return hi
}
