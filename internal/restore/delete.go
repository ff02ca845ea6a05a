package restore

import (
	"context"
	"errors"
	"fmt"

	"peel/internal/localfs"
	"peel/manifest"
)

// deleteExtras removes from a directory what the snapshot does not have in it. It runs before
// anything is restored there: on a filesystem that ignores case, an extra name may be a wanted one.
func (p *planner) deleteExtras(ctx context.Context, d *directory, e *manifest.Entry, sel selection) {
	names, err := d.handle.Names()
	if err != nil {
		p.fail(d.path, err)
		return
	}
	extras := names[:0]
	for child, err := range manifest.ReadDir(ctx, p.store, e) {
		if err != nil {
			return // nothing is known to be extra; the restore itself reports why
		}
		for ; len(names) > 0 && names[0] <= child.Name; names = names[1:] {
			if names[0] != child.Name {
				extras = append(extras, names[0])
			}
		}
	}
	for _, name := range append(extras, names...) {
		if ctx.Err() == nil {
			p.remove(d.handle, name, manifest.Join(d.path, name), sel, 0)
		}
	}
}

// remove removes what the filter selects at and under a name, and reports whether the name is gone.
func (j *job) remove(in *localfs.Dir, name, path string, parent selection, depth int) bool {
	st, err := in.Stat(name, localfs.NoFollow)
	if localfs.Gone(err) {
		return true
	}
	isDir := st.Type == manifest.Dir
	sel := j.filter.judge(path, isDir, parent)
	if what, ok := j.protect[st.FileID]; ok {
		j.notice(path, "it is not deleted, since it is "+what)
		return false
	}
	if sel == none {
		return false
	}
	emptied := true
	if err == nil && isDir {
		emptied, err = j.empty(in, name, path, st, sel, depth)
	}
	switch {
	case err != nil:
	case !emptied || sel != all:
		return false
	case j.DryRun:
	case isDir:
		err = in.RemoveDir(name)
	default:
		err = in.Remove(name)
	}
	if err != nil {
		j.fail(path, err)
		return false
	}
	j.did(path, nil, Deleted)
	return true
}

func (j *job) empty(in *localfs.Dir, name, path string, st localfs.Stat, sel selection, depth int) (emptied bool, err error) {
	if depth > manifest.MaxDepth {
		return false, fmt.Errorf("it is more than %d directories deep", manifest.MaxDepth)
	}
	if above, err := in.StatSelf(); err != nil {
		return false, err
	} else if above.Device != st.Device {
		return false, errors.New("it is not deleted, since another filesystem is mounted there")
	}
	unlocked := j.unlock(in.Node(name).Chmod, st)
	dir, err := in.OpenDir(name, localfs.NoFollow)
	if err != nil {
		return false, err
	}
	defer dir.Close()
	names, err := dir.Names()
	emptied = true
	for _, child := range names {
		emptied = j.remove(dir, child, manifest.Join(path, child), sel, depth+1) && emptied
	}
	if unlocked && (!emptied || sel != all) {
		err = errors.Join(err, dir.Self().Chmod(st.Mode))
	}
	return emptied, err
}
