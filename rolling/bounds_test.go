//go:build unix

package rolling

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// A kernel that reads one byte outside its input faults on a guard page.
func TestKernelsStayInBounds(t *testing.T) {
	const size = 64 << 10
	page := os.Getpagesize()
	mapped, err := unix.Mmap(-1, 0, size+2*page, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(mapped) })
	data := mapped[page : page+size]
	if err := unix.Mprotect(data, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	s := newScanner(t, testBases[0], ScanLimit-1)
	for _, k := range vectorKernels() {
		for n := range 17_000 {
			if k.find(s, data[:n]) >= 0 || k.find(s, data[size-n:]) >= 0 {
				t.Fatalf("%s finds a candidate in %d zeros", k.name, n)
			}
		}
	}
}
