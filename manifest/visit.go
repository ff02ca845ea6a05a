package manifest

import (
	"context"

	"peel/store"
)

// Visit tells visit of every chunk that an entry needs, nodes included. It does not look under a node
// that visit has been told of before.
func Visit(ctx context.Context, src Source, e *Entry, visit store.Visitor) error {
	return visitor{ctx, src, visit}.entry(e, MaxDepth)
}

// Walker returns the function that tells a prune what a snapshot needs.
func Walker(src Source) store.Walker {
	return func(ctx context.Context, record store.Record, visit store.Visitor) error {
		snapshot, err := ParseSnapshot(record)
		if err != nil {
			return err
		}
		return Visit(ctx, src, &snapshot.Root, visit)
	}
}

type visitor struct {
	ctx   context.Context
	src   Source
	visit store.Visitor
}

func (v visitor) entry(e *Entry, depth int) error {
	if e.Type != Dir {
		return v.extents(e.Extents, maxHeight)
	}
	if depth < 0 {
		return errTooDeep
	}
	return v.node(e.Tree, depth, maxHeight)
}

// node takes a node for what it is, whatever led to it. Refusing one of the wrong kind is for readers:
// here it would make the result depend on which way to a node came first.
func (v visitor) node(id store.ID, depth, height int) error {
	if height == 0 {
		return malformed("a list", errTooHigh)
	}
	if first, err := v.visit(store.Manifest, id); err != nil || !first {
		return err
	}
	node, err := ReadNode(v.ctx, v.src, id)
	if err != nil {
		return err
	}
	for i := range node.Entries {
		if err := v.entry(&node.Entries[i], depth-1); err != nil {
			return err
		}
	}
	for _, child := range node.Children {
		if err := v.node(child.ID, depth, height-1); err != nil {
			return err
		}
	}
	return v.extents(node.Extents, height-1)
}

func (v visitor) extents(list []Extent, height int) (err error) {
	for _, x := range list {
		switch x.Kind {
		case Chunk, Slice:
			_, err = v.visit(store.Content, x.ID)
		case Indirect:
			err = v.node(x.ID, 0, height)
		case Hole:
		}
		if err != nil {
			return err
		}
	}
	return nil
}
