package mwhc

import (
	"fmt"
	"testing"
)

var benchSizes = []int{10, 1000, 1000000, 16000000}

func benchKey(i uint64) Key { return keyOf(i*golden, i) }

func benchBuild(b *testing.B, n int) (f *Function, passes int) {
	f, err := Build(n, func(yield func(Key, uint64) bool) {
		passes++
		for i := range uint64(n) {
			if !yield(benchKey(i), i) {
				return
			}
		}
	}, Options{Bits: 40})
	if err != nil {
		b.Fatal(err)
	}
	return f, passes
}

func BenchmarkBuild(b *testing.B) {
	for _, n := range benchSizes {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				f, passes := benchBuild(b, n)
				b.ReportMetric(float64(f.Size())*8/float64(n), "bits/key")
				b.ReportMetric(float64(passes), "passes")
			}
			b.ReportMetric(float64(n)*float64(b.N)/b.Elapsed().Seconds()/1e6, "Mkeys/s")
		})
	}
}

// BenchmarkGet looks up absent keys, beside a Go map of the same keys.
func BenchmarkGet(b *testing.B) {
	absent := randomPairs(1<<20, 1)
	for _, n := range benchSizes {
		b.Run(fmt.Sprintf("%d/mwhc", n), func(b *testing.B) {
			f, _ := benchBuild(b, n)
			for i := 0; b.Loop(); i++ {
				f.Get(absent[i&(len(absent)-1)].key)
			}
			b.ReportMetric(float64(f.Size())*8/float64(n), "bits/key")
		})
		if n > 1000000 {
			continue // the map would take most of a gigabyte
		}
		b.Run(fmt.Sprintf("%d/map", n), func(b *testing.B) {
			m := make(map[Key]uint64, n)
			for i := range uint64(n) {
				m[benchKey(i)] = i
			}
			for i := 0; b.Loop(); i++ {
				if _, ok := m[absent[i&(len(absent)-1)].key]; ok {
					b.Fatal("found an absent key")
				}
			}
		})
	}
}

func BenchmarkParse(b *testing.B) {
	f, _ := benchBuild(b, 1000000)
	b.SetBytes(int64(f.Size()))
	for b.Loop() {
		if _, err := Parse(f.data); err != nil {
			b.Fatal(err)
		}
	}
}
