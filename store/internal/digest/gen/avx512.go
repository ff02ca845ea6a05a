package main

import "fmt"

// Truth tables for VPTERNLOGD, whose operands Go writes as z, y, x. The result replaces x.
const (
	xor3     = "$0x96"
	choose   = "$0xca" // x ? y : z
	majority = "$0xe8"
)

// avx512 writes the 16-lane kernel. The last 16 words of the schedule are in Z16 to Z31, Z15 is the
// byte shuffle, and Z8 to Z14 are temporaries.
func avx512(o *asm) {
	w := func(t int) string { return fmt.Sprint("Z", 16+t&15) }

	// addSigma adds s(x) to sum, and leaves it in Z8.
	addSigma := func(s sigma, x, sum string) {
		last := "VPRORD"
		if s.shifts {
			last = "VPSRLD"
		}
		o.op("VPRORD", imm(s.by[0]), x, "Z8")
		o.op("VPRORD", imm(s.by[1]), x, "Z9")
		o.op(last, imm(s.by[2]), x, "Z10")
		o.op("VPTERNLOGD", xor3, "Z10", "Z9", "Z8")
		o.op("VPADDD", "Z8", sum, sum)
	}
	// load reads words t to t+3 of every lane.
	load := func(t int) {
		rows := [4]string{w(t), w(t + 1), w(t + 2), w(t + 3)}
		for i, row := range rows {
			o.op("VBROADCASTI32X4", o.input(i, 4*t), row)
			for part := 1; part < 4; part++ {
				o.op("VINSERTI32X4", imm(part), o.input(4*part+i, 4*t), row, row)
			}
			o.op("VPSHUFB", "Z15", row, row)
		}
		o.transpose(rows, [4]string{"Z8", "Z9", "Z10", "Z11"}, rows)
	}

	o.begin("blocksAVX512", 0)
	o.op("VBROADCASTI32X4", "swap<>(SB)", "Z15")
	o.vectorKernel("Z", "VMOVDQU32", func(t int) {
		if t == 0 {
			load(0)
		}
		// Words are made a few rounds early, so that no round waits for its own.
		if t < 12 && t%4 == 0 {
			load(t + 4)
		}
		if next := t + 2; next >= 16 && next < 64 {
			o.op("VPADDD", w(next-7), w(next), w(next))
			addSigma(smallSigma0, w(next-15), w(next))
			addSigma(smallSigma1, w(next-2), w(next))
		}
		if t >= 16 && t%3 == 0 {
			o.prefetch((t - 16) / 3)
		}

		a, b, c, d, e, f, g, h := variables("Z", t)
		o.op("VPADDD.BCST", mem("BX", 4*t), w(t), "Z11")
		o.op("VPADDD", "Z11", h, h)
		o.op("VMOVDQA32", e, "Z12")
		o.op("VPTERNLOGD", choose, g, f, "Z12")
		o.op("VPADDD", "Z12", h, h)
		// Adding Σ1 to d and h apart costs an instruction, but shortens the path from e to the next e.
		o.op("VPADDD", h, d, d)
		addSigma(bigSigma1, e, d)
		o.op("VPADDD", "Z8", h, h)
		o.op("VMOVDQA32", c, "Z13")
		o.op("VPTERNLOGD", majority, a, b, "Z13")
		o.op("VPADDD", "Z13", h, h)
		addSigma(bigSigma0, a, h)
	})
}
