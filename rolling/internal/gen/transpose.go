package main

import "fmt"

// laneStart loads into reg the offset of one lane of vector v. It also prefetches that lane of the
// next job, since the hardware does not follow so many short streams. A prefetch never faults.
func (k kernel) laneStart(v, lane int, reg string) {
	k.op("MOVL", fmt.Sprintf("laneJob_starts+%d(%s)", 4*(v*k.lanes+lane), job), reg)
	k.op("PREFETCHT0", fmt.Sprintf("const_jobSize(%s)(%s*1)", data, reg))
}

// store puts reg in the new tile, as word w of the lanes of vector v.
func (k kernel) store(reg, v, w int) {
	k.move(reg, fmt.Sprintf("%d(%s)", (w*vectors+v)*k.width(), newTile))
}

// transpose4 fills the new tile for the four lanes of vector v, two words at a time.
func (k kernel) transpose4(v int) {
	starts := [...]string{"AX", "BX", "R11", "R12"}
	for lane, reg := range starts {
		k.laneStart(v, lane, reg)
	}
	for w := 0; w < 8; w += 2 {
		at := func(lane int) string { return fmt.Sprintf("%d(%s)(%s*1)", 8*w, data, starts[lane]) }
		for i := range 2 {
			k.op("VMOVDQU", at(i), fmt.Sprint("X", tmp+i))
			k.op("VINSERTI128", imm(1), at(i+2), tmp+i, tmp+i)
		}
		k.op("VPUNPCKLQDQ", tmp+1, tmp, tmp+2)
		k.store(tmp+2, v, w)
		k.op("VPUNPCKHQDQ", tmp+1, tmp, tmp+2)
		k.store(tmp+2, v, w+1)
	}
}

// transpose8 fills the new tile for the eight lanes of vector v.
func (k kernel) transpose8(v int) {
	// Each shuffle of a pair writes one result to the spare register, and frees another.
	rows, spare := [...]int{20, 21, 22, 23, 24, 25, 26, 27}, 28
	for lane, reg := range rows {
		k.laneStart(v, lane, "AX")
		k.move("("+data+")(AX*1)", reg)
	}
	for distance := 1; distance < 8; distance *= 2 {
		for i := range rows {
			if i&distance != 0 {
				continue
			}
			a, b := rows[i], rows[i+distance]
			if distance == 1 {
				k.op("VPUNPCKLQDQ", b, a, spare)
				k.op("VPUNPCKHQDQ", b, a, b)
			} else {
				k.op("VSHUFI64X2", "$0x88", b, a, spare) // the even quarters of a, then of b
				k.op("VSHUFI64X2", "$0xdd", b, a, b)     // the odd ones
			}
			rows[i], spare = spare, a
		}
	}
	for w, reg := range rows {
		k.store(reg, v, w)
	}
}
