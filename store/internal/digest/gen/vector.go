package main

import "fmt"

// In the vector kernels a register holds one word of every lane, and the rounds are those of the
// standard, unrolled.

// A sigma is one of the functions Σ and σ: the XOR of three copies of a word, each moved right.
type sigma struct {
	by     [3]int
	shifts bool // the last copy is shifted, not rotated
}

var (
	bigSigma0   = sigma{by: [3]int{2, 13, 22}}
	bigSigma1   = sigma{by: [3]int{6, 11, 25}}
	smallSigma0 = sigma{by: [3]int{7, 18, 3}, shifts: true}
	smallSigma1 = sigma{by: [3]int{17, 19, 10}, shifts: true}
)

// variables returns the registers of a to h in round t. Renaming them stands in for moving them.
func variables(size string, t int) (a, b, c, d, e, f, g, h string) {
	r := func(i int) string { return fmt.Sprint(size, (i-t)&7) }
	return r(0), r(1), r(2), r(3), r(4), r(5), r(6), r(7)
}

// transpose treats each 128-bit part of the four rows as a 4×4 matrix, and writes its columns to
// out. It overwrites the temporaries, which must differ from both.
func (o *asm) transpose(rows, tmp, out [4]string) {
	o.op("VPUNPCKLDQ", rows[1], rows[0], tmp[0])
	o.op("VPUNPCKHDQ", rows[1], rows[0], tmp[1])
	o.op("VPUNPCKLDQ", rows[3], rows[2], tmp[2])
	o.op("VPUNPCKHDQ", rows[3], rows[2], tmp[3])
	o.op("VPUNPCKLQDQ", tmp[2], tmp[0], out[0])
	o.op("VPUNPCKHQDQ", tmp[2], tmp[0], out[1])
	o.op("VPUNPCKLQDQ", tmp[3], tmp[1], out[2])
	o.op("VPUNPCKHQDQ", tmp[3], tmp[1], out[3])
}

// prefetch asks for a later block of a lane. So many streams at once defeat the hardware's own
// prefetching. A prefetch past the end of a message cannot fault.
func (o *asm) prefetch(lane int) { o.op("PREFETCHT0", o.input(lane, 3*64)) }

// vectorKernel writes the loop over blocks, with the state in registers 0 to 7.
func (o *asm) vectorKernel(size, move string, round func(t int)) {
	for i := range 8 {
		o.op(move, mem("DI", i*rowSize), fmt.Sprint(size, i))
	}
	o.line("\nblock:")
	for t := range 64 {
		o.comment("Round %d.", t)
		round(t)
	}
	o.comment("Add the block's result to the state.")
	for i := range 8 {
		r := fmt.Sprint(size, i)
		o.op("VPADDD", mem("DI", i*rowSize), r, r)
		o.op(move, r, mem("DI", i*rowSize))
	}
	o.nextBlock()
	o.op("VZEROUPPER")
	o.op("RET")
}
