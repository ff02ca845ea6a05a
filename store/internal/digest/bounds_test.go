//go:build unix

package digest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// TestReadsStayInBounds puts messages against pages that fault when read.
func TestReadsStayInBounds(t *testing.T) {
	page := os.Getpagesize()
	region, err := unix.Mmap(-1, 0, 3*page, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := unix.Munmap(region); err != nil {
			t.Error(err)
		}
	}()
	data := region[page : 2*page]
	if err := unix.Mprotect(data, unix.PROT_READ|unix.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	copy(data, noise())
	if err := unix.Mprotect(data, unix.PROT_READ); err != nil {
		t.Fatal(err)
	}

	ms := methods()
	for size := range 3 * blockSize {
		msgs := [][]byte{data}
		for i := range 1 + size%maxLanes {
			msgs = append(msgs, data[:size+i*blockSize], data[page-size-i*blockSize:])
		}
		check(t, ms, msgs)
	}
}
