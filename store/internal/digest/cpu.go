//go:build !purego

package digest

import (
	"os"
	"strings"

	"github.com/klauspost/cpuid/v2"
)

// hasSHA is true only where sha256-simd finds the SHA extensions too.
var hasSHA = (cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3, cpuid.SSE4) || cpuid.CPU.Has(cpuid.SHA2)) &&
	!hidesSHA(os.Getenv("GODEBUG"))

// hidesSHA reads GODEBUG as the runtime does, where the last setting wins. Neither sha256-simd nor
// x/sys/cpu knows this option.
func hidesSHA(godebug string) (hidden bool) {
	for setting := range strings.SplitSeq(godebug, ",") {
		switch setting {
		case "cpu.sha=off", "cpu.all=off":
			hidden = true
		case "cpu.sha=on", "cpu.all=on":
			hidden = false
		}
	}
	return hidden
}
