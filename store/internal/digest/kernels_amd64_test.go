//go:build !purego

package digest

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func names(ks []kernel) (s string) {
	for _, k := range ks {
		s += k.name + " "
	}
	return s
}

func TestGODEBUGHidesKernels(t *testing.T) {
	const child = "DIGEST_TEST_PRINT_KERNELS"
	if os.Getenv(child) != "" {
		fmt.Printf("[%s]\n", names(kernels))
		return
	}
	for setting, hidden := range map[string][]string{
		"cpu.avx512f=off": {"avx512"},
		"cpu.avx2=off":    {"avx512", "avx2"},
		"cpu.sha=off":     {"shani"},
		"cpu.all=off":     {"avx512", "shani", "avx2"},
	} {
		want := names(kernels)
		for _, name := range hidden {
			want = strings.Replace(want, name+" ", "", 1)
		}
		cmd := exec.Command(os.Args[0], "-test.run=^TestGODEBUGHidesKernels$")
		cmd.Env = append(os.Environ(), child+"=1", "GODEBUG="+os.Getenv("GODEBUG")+","+setting, "GORACE=atexit_sleep_ms=0")
		out, err := cmd.Output()
		if err != nil || !strings.Contains(string(out), "["+want+"]") {
			t.Errorf("%s: got %q and error %v, want [%s]", setting, out, err, want)
		}
	}
}

func TestLastSettingWins(t *testing.T) {
	for godebug, want := range map[string]bool{
		"":                       false,
		"gctrace=1,cpu.sha=off":  true,
		"cpu.all=off,cpu.sha=on": false,
		"cpu.sha=on,cpu.all=off": true,
		"cpu.sha512=off":         false,
	} {
		if got := hidesSHA(godebug); got != want {
			t.Errorf("hidesSHA(%q) = %t, want %t", godebug, got, want)
		}
	}
}
