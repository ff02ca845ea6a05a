package backendtest

import (
	"bytes"
	"io/fs"
	"path"
	"strings"
	"syscall"

	"peel/store/backend/internal/local"
)

// A mount is a disk as a [local.FS], until the next crash.
type mount struct {
	disk *Disk
	boot int
}

// look runs f with the disk locked.
func (m mount) look(op, name string, f func() error) error {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	err := ErrCrashed
	if m.boot == m.disk.boot {
		err = f()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// step is like look, for a call that changes or syncs something.
func (m mount) step(op, name string, f func() error) error {
	return m.look(op, name, func() error {
		if m.disk.crash != nil && m.disk.steps >= m.disk.crashAt {
			m.disk.crash()
			return ErrCrashed
		}
		m.disk.steps++
		return f()
	})
}

func (m mount) find(name string) (*node, error) {
	n := m.disk.root
	for element := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '/' }) {
		if n.entries == nil {
			return nil, syscall.ENOTDIR
		}
		if n = n.entries[element]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}

func (m mount) findDirectory(name string) (*node, error) {
	n, err := m.find(name)
	if err == nil && n.entries == nil {
		return nil, syscall.ENOTDIR
	}
	return n, err
}

func (m mount) add(op, name string, n *node) error {
	return m.step(op, name, func() error {
		dir, err := m.findDirectory(path.Dir(name))
		if err != nil {
			return err
		}
		if dir.entries[path.Base(name)] != nil {
			return syscall.EEXIST
		}
		m.disk.nodes++
		n.id, n.modTime = m.disk.nodes, m.disk.now()
		dir.change(change{to: path.Base(name), node: n})
		return nil
	})
}

// move gives a file the name to in the same directory, or removes it if to is empty.
func (m mount) move(op, from, to string, replace bool) error {
	return m.step(op, from, func() error {
		dir, err := m.findDirectory(path.Dir(from))
		if err != nil {
			return err
		}
		n := dir.entries[path.Base(from)]
		lost := dir.entries[to]
		if to == "" {
			lost = n
		}
		switch {
		case n == nil:
			return syscall.ENOENT
		case lost == nil:
		case !replace:
			return syscall.EEXIST
		case lost.entries != nil:
			return syscall.EISDIR
		default:
			lost.unlinked = true
			m.disk.used -= lost.size()
		}
		dir.change(change{from: path.Base(from), to: to, node: n})
		return nil
	})
}

func (m mount) Mkdir(name string) error         { return m.add("mkdir", name, newDirectory()) }
func (m mount) Rename(from, to string) error    { return m.move("rename", from, path.Base(to), true) }
func (m mount) RenameNew(from, to string) error { return m.move("rename", from, path.Base(to), false) }
func (m mount) Remove(name string) error        { return m.move("remove", name, "", true) }

func (m mount) Create(name string) (local.Writer, error) {
	w := writer{m, name, &node{}}
	return w, m.add("create", name, w.node)
}

func (m mount) Open(name string) (r local.Reader, err error) {
	err = m.look("open", name, func() error {
		n, err := m.find(name)
		if err != nil {
			return err
		}
		if n.entries != nil {
			return syscall.EISDIR
		}
		r = reader{bytes.NewReader(n.data)}
		return nil
	})
	return r, err
}

func (m mount) Stat(name string) (info fs.FileInfo, err error) {
	err = m.look("stat", name, func() error {
		n, err := m.find(name)
		if err == nil {
			info = n.info(path.Base(name))
		}
		return err
	})
	return info, err
}

func (m mount) ReadDir(name string) (entries []fs.DirEntry, err error) {
	err = m.look("readdir", name, func() error {
		dir, err := m.findDirectory(name)
		if err != nil {
			return err
		}
		for name, n := range dir.entries {
			entries = append(entries, fs.FileInfoToDirEntry(n.info(name)))
		}
		return nil
	})
	return entries, err
}

func (m mount) SyncDir(name string) error {
	return m.step("sync", name, func() error {
		dir, err := m.findDirectory(name)
		if err == nil {
			dir.sync()
		}
		return err
	})
}

type reader struct{ *bytes.Reader }

func (reader) Close() error { return nil }

type writer struct {
	mount mount
	name  string
	node  *node
}

func (w writer) Write(p []byte) (n int, err error) {
	err = w.mount.step("write", w.name, func() error {
		d := w.mount.disk
		n = int(min(int64(len(p)), max(d.capacity-d.used, 0)))
		w.node.data, w.node.modTime = append(w.node.data, p[:n]...), d.now()
		if !w.node.unlinked {
			d.used += int64(n)
		}
		if n < len(p) {
			return syscall.ENOSPC
		}
		return nil
	})
	return n, err
}

func (w writer) Sync() error {
	return w.mount.step("sync", w.name, func() error {
		w.node.sync()
		return nil
	})
}

func (writer) Close() error { return nil }
