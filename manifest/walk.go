package manifest

import (
	"context"
	"errors"
	"io/fs"
)

var errTooDeep = malformed("a snapshot", errors.New("its directories are nested too deep"))

// A WalkFunc is called for each entry, with its path from where the walk began. It may return
// [fs.SkipDir] to pass over what is in a directory. If part of a directory cannot be read, it is
// called again for that directory with the error, and the walk goes on if it returns nil.
type WalkFunc func(path string, e *Entry, err error) error

// Walk calls fn for everything below dir, each directory before its entries and those in order.
func Walk(ctx context.Context, src Source, dir *Entry, fn WalkFunc) error {
	return walk(ctx, src, "", dir, MaxDepth, fn)
}

func walk(ctx context.Context, src Source, path string, dir *Entry, depth int, fn WalkFunc) error {
	if depth < 0 {
		return fn(path, dir, errTooDeep)
	}
	for e, err := range ReadDir(ctx, src, dir) {
		if err != nil {
			err = fn(path, dir, err)
		} else if err = fn(Join(path, e.Name), e, nil); err == nil && e.Type == Dir {
			err = walk(ctx, src, Join(path, e.Name), e, depth-1, fn)
		}
		if err != nil && !errors.Is(err, fs.SkipDir) {
			return err
		}
	}
	return nil
}

// Join returns the path of a name in a directory. The path of the root is "".
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}
