// Package manifest says what a snapshot is: a record that points at a tree of directories, whose
// files are lists of extents.
//
// Directories and long lists of extents are stored as chunks of the class [store.Manifest], called
// nodes. A long list is cut into nodes at places chosen by its content, under further nodes that
// list those. So a directory of a million entries is read and written in bounded memory, an entry is
// found by its name and a byte by its offset in a few steps, and a small change costs a few nodes.
//
// [DirWriter] and [ExtentWriter] write them. [Walk], [Lookup], [ReadDir] and [Extents] read them, and
// trust nothing they read: what is malformed is an error that matches [store.ErrDamaged].
package manifest

import (
	"context"
	"fmt"

	"peel/store"
)

// A Source has the chunks of snapshots. A [store.Store] is one.
type Source interface {
	Get(ctx context.Context, class store.Class, id store.ID) ([]byte, error)
}

// A Sink takes the chunks of a new snapshot. A [store.Writer] is one.
type Sink interface {
	Put(class store.Class, ids []store.ID, chunks [][]byte) error
}

// Limits of the format.
const (
	MaxDepth      = 1000    // directories, one within another
	MaxName       = 4096    // bytes in the name of an entry
	MaxXattrBytes = 4 << 20 // bytes in the names and values of one entry's extended attributes

	maxHeight    = 16   // nodes, one under another, in one list
	maxNodeItems = 4096 // entries, children or extents in a node
)

func malformed(what string, cause error) error {
	return fmt.Errorf("the repository is %w: %s is malformed: %w", store.ErrDamaged, what, cause)
}
