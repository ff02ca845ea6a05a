package main

import "fmt"

// shani writes the 2-lane kernel for the SHA extensions. Each SHA256RNDS2 of a message waits for
// the one before, and a second message fills that wait.
//
// A lane has six registers, from X1 or X7: two of state, then the last 16 words of the schedule.
// X0 is the implicit operand of SHA256RNDS2, X13 a temporary, and X14 the byte shuffle. The stack
// holds the states from before the block. There is no AVX, which some of these CPUs lack.
func shani(o *asm) {
	// The words of the state in the two registers, lowest first: FEBA and HGDC.
	layout := [2][4]int{{5, 4, 1, 0}, {7, 6, 3, 2}}
	state := func(lane, half int) string { return fmt.Sprint("X", 1+6*lane+half) }
	w := func(lane, t int) string { return fmt.Sprint("X", 3+6*lane+t/4&3) }
	eachHalf := func(do func(reg, saved string, words [4]string)) {
		for lane := range 2 {
			for half, rows := range layout {
				var words [4]string
				for i, row := range rows {
					words[i] = mem("DI", row*rowSize+4*lane)
				}
				do(state(lane, half), mem("SP", 32*lane+16*half), words)
			}
		}
	}

	o.begin("blocksSHANI", 64)
	o.op("MOVOU", "swap<>(SB)", "X14")
	eachHalf(func(reg, _ string, words [4]string) {
		for i, word := range words {
			o.op("PINSRD", imm(i), word, reg)
		}
	})
	o.line("\nblock:")
	eachHalf(func(reg, saved string, _ [4]string) { o.op("MOVOU", reg, saved) })
	for t := 0; t < 64; t += 4 {
		for lane := range 2 {
			o.comment("Rounds %d to %d of lane %d.", t, t+3, lane)
			if t < 16 {
				o.op("MOVOU", o.input(lane, 4*t), w(lane, t))
				o.op("PSHUFB", "X14", w(lane, t))
			}
			o.op("MOVOU", mem("BX", 4*t), "X0")
			o.op("PADDD", w(lane, t), "X0")
			o.op("SHA256RNDS2", "X0", state(lane, 0), state(lane, 1))
			o.op("PSHUFD", "$0x0e", "X0", "X0")
			o.op("SHA256RNDS2", "X0", state(lane, 1), state(lane, 0))
			if next := t + 4; next >= 16 && next < 64 {
				o.op("SHA256MSG1", w(lane, next-12), w(lane, next))
				o.op("MOVO", w(lane, next-4), "X13")
				o.op("PALIGNR", imm(4), w(lane, next-8), "X13")
				o.op("PADDD", "X13", w(lane, next))
				o.op("SHA256MSG2", w(lane, next-4), w(lane, next))
			}
		}
	}
	o.comment("Add the block's result to the state.")
	eachHalf(func(reg, saved string, _ [4]string) {
		o.op("MOVOU", saved, "X13")
		o.op("PADDD", "X13", reg)
	})
	o.nextBlock()
	eachHalf(func(reg, _ string, words [4]string) {
		for i, word := range words {
			o.op("PEXTRD", imm(i), reg, word)
		}
	})
	o.op("RET")
}
