package manifest

import (
	"fmt"
	"slices"
)

// A DirWriter writes one directory.
type DirWriter struct {
	list   list
	last   string
	totals Totals
	buf    []byte
}

// NewDirWriter starts an empty directory.
func NewDirWriter(sink Sink) *DirWriter {
	return &DirWriter{list: list{sink: sink, levels: []level{{node: []byte{kindEntries}}}}}
}

// Add adds an entry. Names must ascend, as Go compares strings.
func (w *DirWriter) Add(e *Entry) error {
	if err := CheckName(e.Name); err != nil {
		return err
	}
	if e.Name <= w.last {
		return fmt.Errorf("entry %q cannot follow %q", e.Name, w.last)
	}
	w.buf = appendString(w.buf[:0], e.Name)
	start := len(w.buf)
	w.buf = appendEntry(w.buf, e)
	if err := checkEncoded(w.buf[start:], e); err != nil {
		return fmt.Errorf("entry %q cannot be stored: %w", e.Name, err)
	}
	w.last = e.Name
	w.totals.Add(e.Totals())
	return w.list.add(0, item{encoded: w.buf, name: e.Name, cut: cutsAtName(e.Name, 0)})
}

// checkEncoded decodes an entry that was just encoded. One that a reader would refuse would take its
// neighbours with it, and nobody would know until a restore.
func checkEncoded(encoded []byte, e *Entry) error {
	var back Entry
	d := decoder{data: encoded}
	d.entry(&back)
	d.require(e.Type != File || back.Size == e.Size, "its extents do not add up to its size")
	return d.err
}

// Finish stores the rest of the directory, and sets dir.Tree and dir.Below. The writer is used up.
func (w *DirWriter) Finish(dir *Entry) error {
	top, err := w.list.collapse()
	if err != nil {
		return err
	}
	dir.Below = w.totals
	dir.Tree, err = w.list.put(top)
	return err
}

// Clone returns a writer with the same entries, which can be finished while this one goes on.
func (w *DirWriter) Clone() *DirWriter {
	return &DirWriter{list: w.list.clone(), last: w.last, totals: w.totals}
}

// An ExtentWriter writes the extents of one file after another.
type ExtentWriter struct {
	list        list
	inline      []Extent // all the extents, while there are few
	size, holes int64
	buf         []byte
}

// NewExtentWriter returns a writer at the start of a file.
func NewExtentWriter(sink Sink) *ExtentWriter {
	return &ExtentWriter{list: list{sink: sink, extents: true}}
}

// Reset drops the extents so far, and starts a file.
func (w *ExtentWriter) Reset() {
	w.list.levels, w.inline, w.size, w.holes = nil, w.inline[:0], 0, 0
}

// Add adds the file's next extent, which may not be indirect.
func (w *ExtentWriter) Add(x Extent) error {
	w.buf = appendExtent(w.buf[:0], x)
	d := decoder{data: w.buf}
	d.require(x.Kind != Indirect, "it is indirect")
	if d.extent(&w.size); d.err != nil {
		return fmt.Errorf("an extent cannot be stored: %w", d.err)
	}
	if x.Kind == Hole {
		w.holes += x.Size
	}
	if w.inline = append(w.inline, x); w.list.levels == nil && len(w.inline) <= maxInline {
		return nil
	}
	for _, x := range w.inline {
		if err := w.list.add(0, extentItem(x, w.buf[:0])); err != nil {
			return err
		}
	}
	w.inline = w.inline[:0]
	return nil
}

// Finish sets file.Extents, file.Size and file.HoleBytes, and starts the next file.
func (w *ExtentWriter) Finish(file *Entry) error {
	defer w.Reset()
	file.Size, file.HoleBytes, file.Extents = w.size, w.holes, nil
	if w.list.levels == nil {
		if len(w.inline) > 0 {
			file.Extents = slices.Clone(w.inline)
		}
		return nil
	}
	top, err := w.list.collapse()
	if err != nil {
		return err
	}
	id, err := w.list.put(top)
	file.Extents = []Extent{{Kind: Indirect, ID: id, Size: w.size}}
	return err
}
