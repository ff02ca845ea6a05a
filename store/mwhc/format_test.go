package mwhc

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// squares maps the keys 0 to n-1 to their squares.
func squares(n, bits int) []pair {
	pairs := make([]pair, n)
	for i := range uint64(n) {
		pairs[i] = pair{keyOf(i, 0), i * i & width(bits).mask()}
	}
	return pairs
}

// goldenHex is the function of squares(3, 12) with seed 1. Stored functions depend on these bytes
// being read the same way for ever.
const goldenHex = `
	4d574843 01000c00 01000000 00000000
	01000000 03000000 00000000 00000000
	00000000 00000100 00000800 01000000
	00000000 00000000 00000000 00000300
	00000000 00000000 00000000 00000300
	a209ac17 0d000000 00000000 00000000
	00000000 00000000 00000000 00000000
`

func TestGoldenBytes(t *testing.T) {
	want, err := hex.DecodeString(strings.Join(strings.Fields(goldenHex), ""))
	if err != nil {
		t.Fatal(err)
	}
	pairs := squares(3, 12)
	if got := mustBuild(t, pairs, Options{Bits: 12, Seed: 1}).data; !bytes.Equal(got, want) {
		t.Errorf("built %x", got)
	}
	f, err := Parse(want)
	if err != nil {
		t.Fatal(err)
	}
	checkValues(t, f, pairs)
}

// TestGoldenDigests pins functions of several shards, with a seed under which one is retried.
func TestGoldenDigests(t *testing.T) {
	for bits, want := range map[int]string{
		5:  "9aa3fa216f0750929dd184899fa6aeea1382458e5f8f3cd68215a1c0110425c8",
		40: "5b0a6f07cf4c792c910c71875d13abed33017d892b161c4c15bb9935e6e6b8a3",
		63: "5a663e8c15659567a84558f45649b5cfca2a276e49f2c828f6861734a07d5321",
	} {
		pairs := squares(40000, bits)
		for i := range pairs {
			pairs[i].key[15] = byte(i) // both halves of a key count
		}
		f := mustBuild(t, pairs, Options{Bits: bits, Seed: 18})
		if got := fmt.Sprintf("%x", sha256.Sum256(f.data)); got != want {
			t.Errorf("%d bits: digest %s, want %s", bits, got, want)
		}
		if !slices.ContainsFunc(f.shards, func(s shard) bool { return s.salt != 0 }) {
			t.Error("no shard was retried")
		}
	}
}

func TestRoundTrip(t *testing.T) {
	pairs := randomPairs(40000, 23)
	built := mustBuild(t, pairs, Options{Bits: 23, Seed: 9})
	data, err := built.AppendBinary([]byte("odd"))
	if err != nil || string(data[:3]) != "odd" || len(data) != 3+built.Size() {
		t.Fatalf("AppendBinary gave %d bytes and error %v", len(data), err)
	}
	f, err := Parse(data[3:])
	if err != nil {
		t.Fatal(err)
	}
	checkValues(t, f, pairs)
	if f.Bits() != 23 || &f.data[0] != &data[3] {
		t.Errorf("Bits() = %d; data used in place: %t", f.Bits(), &f.data[0] == &data[3])
	}
}

// probe checks that whatever parses can be used, and encodes back to the same bytes.
func probe(t *testing.T, data []byte) {
	t.Helper()
	f, err := Parse(slices.Clip(data))
	if err != nil {
		if !errors.Is(err, ErrCorrupt) {
			t.Fatalf("%v is not ErrCorrupt", err)
		}
		return
	}
	for i := range uint64(500) {
		if v := f.Get(keyOf(i, 0)); v>>f.Bits() != 0 {
			t.Fatalf("%d does not fit in %d bits", v, f.Bits())
		}
	}
	if again, err := f.MarshalBinary(); err != nil || !bytes.Equal(again, data) {
		t.Fatalf("encodes to other bytes, with error %v", err)
	}
}

func TestDamage(t *testing.T) {
	for _, bits := range []int{3, 8, 64} {
		data := mustBuild(t, squares(16, bits), Options{Bits: bits}).data
		for size := range len(data) + 20 {
			resized := append(slices.Clone(data), make([]byte, 20)...)[:size]
			if _, err := Parse(resized); errors.Is(err, ErrCorrupt) == (size == len(data)) {
				t.Fatalf("%d bytes of %d: got error %v", size, len(data), err)
			}
		}
		for bit := range 8 * len(data) {
			damaged := slices.Clone(data)
			damaged[bit/8] ^= 1 << (bit % 8)
			probe(t, damaged)
			inLines := bit/8 >= bodiesOffset(1) && bit/8 < bodiesOffset(1)+3*lineSize
			if _, err := Parse(damaged); err == nil && inLines && width(bits).ranked() {
				t.Fatalf("%d bits: a flip of bit %d, in a line, went unnoticed", bits, bit)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, bits := range []int{1, 5, 6, 40, 58, 64} {
		for _, n := range []int{0, 2, 300} {
			f.Add(mustBuild(f, squares(n, bits), Options{Bits: bits}).data)
		}
	}
	// Repeats make a function of several shards that is still small.
	f.Add(mustBuild(f, slices.Repeat(squares(20, 9), 2000), Options{Bits: 9, OnDuplicate: func(_, _ uint64) {}}).data)
	f.Fuzz(probe)
}
