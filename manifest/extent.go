package manifest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"peel/store"
)

// An ExtentKind says where the bytes of an extent are.
type ExtentKind uint8

// The kinds of extent.
const (
	Chunk    ExtentKind = iota // all of the content chunk ID
	Slice                      // Size bytes of the content chunk ID, from Offset
	Hole                       // nowhere: they are zeros that take no space
	Indirect                   // in the extents of the node ID
)

// An Extent is a run of a file's bytes. It is never empty.
type Extent struct {
	Kind   ExtentKind
	ID     store.ID
	Offset uint32
	Size   int64
}

// maxInline is the most extents in an entry. A longer list goes into nodes.
const maxInline = 32

// Fits reports whether a content chunk of the given size can be the one that the extent means.
func (x Extent) Fits(chunkSize int64) bool {
	return x.Kind == Chunk && x.Size == chunkSize || x.Kind == Slice && int64(x.Offset)+x.Size <= chunkSize
}

// In returns the extent's bytes, given its content chunk.
func (x Extent) In(chunk []byte) ([]byte, error) {
	if !x.Fits(int64(len(chunk))) {
		return nil, malformed("a file", fmt.Errorf("an extent does not fit chunk %s", x.ID.Short()))
	}
	return chunk[x.Offset:][:x.Size], nil
}

// appendExtent encodes an extent: kind, size, then for a slice the offset, and for all but a hole the ID.
func appendExtent(dst []byte, x Extent) []byte {
	dst = appendNumbers(append(dst, byte(x.Kind)), x.Size)
	if x.Kind == Slice {
		dst = appendNumbers(dst, x.Offset)
	}
	if x.Kind != Hole {
		dst = append(dst, x.ID[:]...)
	}
	return dst
}

// extent decodes an extent, and adds its size to *total.
func (d *decoder) extent(total *int64) Extent {
	x := Extent{Kind: ExtentKind(d.upTo(uint64(Indirect))), Size: d.size()}
	if x.Kind == Slice {
		x.Offset = uint32(d.upTo(store.MaxChunkSize))
	}
	if x.Kind != Hole {
		x.ID = d.id()
	}
	limit := math.MaxInt64 - *total
	if x.Kind == Chunk || x.Kind == Slice {
		limit = min(limit, store.MaxChunkSize)
	}
	d.require(x.Size > 0 && x.Size <= limit, "an extent's size is out of range")
	*total += x.Size
	return x
}

// A Placed is an extent with its place in a file.
type Placed struct {
	Extent
	At int64
}

// Extents yields the extents of a file in order, none of them indirect, starting with the one that
// holds the byte at from. It ends at an error.
func Extents(ctx context.Context, src Source, file *Entry, from int64) iter.Seq2[Placed, error] {
	return func(yield func(Placed, error) bool) {
		yieldExtents(ctx, src, file.Extents, 0, from, maxHeight, yield)
	}
}

func yieldExtents(ctx context.Context, src Source, list []Extent, at, from int64, height int, yield func(Placed, error) bool) bool {
	for _, x := range list {
		switch {
		case at+x.Size <= from:
		case x.Kind != Indirect:
			if !yield(Placed{x, at}, nil) {
				return false
			}
		default:
			inner, err := readExtents(ctx, src, x, height)
			if err != nil {
				yield(Placed{}, err)
				return false
			}
			if !yieldExtents(ctx, src, inner, at, from, height-1, yield) {
				return false
			}
		}
		at += x.Size
	}
	return true
}

var errTooHigh = errors.New("its nodes are nested too deep")

// readExtents returns the extents that an indirect one stands for.
func readExtents(ctx context.Context, src Source, x Extent, height int) ([]Extent, error) {
	if height == 0 {
		return nil, malformed("a file", errTooHigh)
	}
	node, err := ReadNode(ctx, src, x.ID)
	if err != nil {
		return nil, err
	}
	if node.size != x.Size {
		return nil, malformed("a file", fmt.Errorf("node %s does not hold the bytes that it should", x.ID.Short()))
	}
	return node.Extents, nil
}
