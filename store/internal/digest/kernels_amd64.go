//go:build !purego

package digest

import "golang.org/x/sys/cpu"

// kernels are those that this CPU can run, fastest first.
var kernels = kernelsFor(hasSHA, cpu.X86.HasAVX2, cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW)

func kernelsFor(sha, avx2, avx512 bool) (ks []kernel) {
	if avx2 && avx512 {
		// A step costs the same however few lanes are busy. The faster the path for lone
		// messages, the more of them it takes to pay for one.
		minLanes := 3
		if sha {
			minLanes = 6
		}
		ks = append(ks, kernel{"avx512", blocksAVX512, 16, minLanes})
	}
	if sha {
		ks = append(ks, kernel{"shani", blocksSHANI, 2, 2})
	}
	if avx2 {
		ks = append(ks, kernel{"avx2", blocksAVX2, 8, 3})
	}
	return ks
}

//go:noescape
func blocksAVX512(h *state, in *inputs, size int)

//go:noescape
func blocksSHANI(h *state, in *inputs, size int)

//go:noescape
func blocksAVX2(h *state, in *inputs, size int)
