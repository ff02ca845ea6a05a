// Package blobname tells the names of blobs from those of temporary and foreign files.
//
// No element of a blob's name starts with a dot. That leaves such names to temporary files, and
// keeps out what other programs drop into directories: .snapshot, .zfs, .nfs0001.
package blobname

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"strings"
)

const (
	// MaxDepth is the most elements that a name may have.
	MaxDepth = 8

	// maxElement leaves room for what Temporary adds within the usual limit of 255 bytes.
	maxElement = 200

	partialSuffix = ".partial"
	randomDigits  = 16
)

// Check returns an error that matches [fs.ErrInvalid] unless name can be a blob's.
func Check(name string) error {
	if !Valid(name) {
		return fmt.Errorf("bad blob name %q: %w", name, fs.ErrInvalid)
	}
	return nil
}

// CheckDir is like Check, but also accepts "", the root.
func CheckDir(dir string) error {
	if dir == "" {
		return nil
	}
	return Check(dir)
}

// CheckListed is like Check, but also accepts a temporary name.
func CheckListed(name string) error {
	if IsTemporary(name) {
		return nil
	}
	return Check(name)
}

// CheckRead checks the arguments of a read.
func CheckRead(name string, offset int64) error {
	// The upper bound keeps the end of the range from overflowing.
	if offset < 0 || offset > 1<<62 {
		return fmt.Errorf("bad offset %d in blob %q: %w", offset, name, fs.ErrInvalid)
	}
	return Check(name)
}

// Valid reports whether name can be a blob's, or that of a directory of blobs.
func Valid(name string) bool {
	if strings.Count(name, "/") >= MaxDepth {
		return false
	}
	for element := range strings.SplitSeq(name, "/") {
		if element == "" || len(element) > maxElement || element[0] == '.' || strings.ContainsFunc(element, forbidden) {
			return false
		}
	}
	return true
}

func forbidden(r rune) bool {
	return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '-'
}

// Temporary returns a fresh name beside name, of the form DIR/.BASE.RANDOM.partial.
func Temporary(name string) string {
	dir, base := path.Split(name)
	return fmt.Sprintf("%s.%s.%0*x%s", dir, base, randomDigits, rand.Uint64(), partialSuffix)
}

// IsTemporary reports whether Temporary could have returned name.
func IsTemporary(name string) bool {
	dir, base := path.Split(name)
	base, hidden := strings.CutPrefix(base, ".")
	base, partial := strings.CutSuffix(base, partialSuffix)
	random := path.Ext(base)
	return hidden && partial && len(random) == 1+randomDigits &&
		strings.Trim(random[1:], "0123456789abcdef") == "" && Valid(dir+strings.TrimSuffix(base, random))
}
