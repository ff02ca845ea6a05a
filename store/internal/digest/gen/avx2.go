package main

// avx2 writes the 8-lane kernel. The last 16 words of the schedule are on the stack, aligned, at
// R8. Y8 to Y15 are temporaries.
func avx2(o *asm) {
	w := func(t int) string { return mem("R8", t&15*32) }

	// addSigma adds s(x) to sum. AVX2 cannot rotate, so each rotation is two shifts.
	addSigma := func(s sigma, x, sum string) {
		o.op("VPSRLD", imm(s.by[0]), x, "Y8")
		o.op("VPSLLD", imm(32-s.by[0]), x, "Y9")
		for i := 1; i < 3; i++ {
			o.op("VPSRLD", imm(s.by[i]), x, "Y10")
			o.op("VPXOR", "Y10", "Y8", "Y8")
			if i < 2 || !s.shifts {
				o.op("VPSLLD", imm(32-s.by[i]), x, "Y10")
				o.op("VPXOR", "Y10", "Y9", "Y9")
			}
		}
		o.op("VPXOR", "Y9", "Y8", "Y8")
		o.op("VPADDD", "Y8", sum, sum)
	}
	// load reads words t to t+3 of every lane.
	load := func(t int) {
		rows := [4]string{"Y8", "Y9", "Y10", "Y11"}
		o.op("VBROADCASTI128", "swap<>(SB)", "Y12")
		for i, row := range rows {
			o.op("VBROADCASTI128", o.input(i, 4*t), row)
			o.op("VINSERTI128", imm(1), o.input(4+i, 4*t), row, row)
			o.op("VPSHUFB", "Y12", row, row)
		}
		o.transpose(rows, [4]string{"Y12", "Y13", "Y14", "Y15"}, rows)
		for i, row := range rows {
			o.op("VMOVDQA", row, w(t+i))
		}
	}

	o.begin("blocksAVX2", 17*32)
	o.op("LEAQ", "31(SP)", "R8")
	o.op("ANDQ", imm(-32), "R8")
	o.vectorKernel("Y", "VMOVDQU", func(t int) {
		a, b, c, d, e, f, g, h := variables("Y", t)
		// Maj(a, b, c) is b ^ (a^b)&(b^c), and this round's a^b is the next one's b^c.
		ab, bc := "Y14", "Y15"
		if t%2 == 1 {
			ab, bc = bc, ab
		}
		if t == 0 {
			for word := 0; word < 16; word += 4 {
				load(word)
			}
			o.op("VPXOR", b, c, bc)
		}
		if next := t + 2; next >= 16 && next < 64 {
			o.op("VMOVDQA", w(next), "Y11")
			o.op("VPADDD", w(next-7), "Y11", "Y11")
			o.op("VMOVDQA", w(next-15), "Y12")
			addSigma(smallSigma0, "Y12", "Y11")
			o.op("VMOVDQA", w(next-2), "Y12")
			addSigma(smallSigma1, "Y12", "Y11")
			o.op("VMOVDQA", "Y11", w(next))
		}
		if t%8 == 0 {
			o.prefetch(t / 8)
		}

		o.op("VPBROADCASTD", mem("BX", 4*t), "Y11")
		o.op("VPADDD", w(t), "Y11", "Y11")
		o.op("VPADDD", "Y11", h, h)
		o.op("VPXOR", f, g, "Y12") // Ch(e, f, g) is g ^ e&(f^g)
		o.op("VPAND", e, "Y12", "Y12")
		o.op("VPXOR", g, "Y12", "Y12")
		o.op("VPADDD", "Y12", h, h)
		addSigma(bigSigma1, e, h)
		o.op("VPADDD", h, d, d)
		o.op("VPXOR", a, b, ab)
		o.op("VPAND", ab, bc, bc)
		o.op("VPXOR", b, bc, bc)
		o.op("VPADDD", bc, h, h)
		addSigma(bigSigma0, a, h)
	})
}
