package manifest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"peel/store"
)

// Numbers are varints as encoding/binary has them, in their shortest form. A string is its length
// and its bytes. Every value has one encoding, so whatever parses encodes back to the same bytes.

func appendString[S string | []byte](dst []byte, s S) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func appendNumbers[N int64 | uint32 | uint64](dst []byte, numbers ...N) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

func appendTime(dst []byte, t Time) []byte {
	return appendNumbers(binary.AppendVarint(dst, t.Sec), t.Nsec)
}

// A decoder takes values from the front of some bytes. After the first error it returns zeros.
type decoder struct {
	data []byte
	err  error
}

var errShort = errors.New("it ends too soon")

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
	d.data = nil
}

func (d *decoder) require(ok bool, otherwise string) {
	if !ok {
		d.fail(errors.New(otherwise))
	}
}

func (d *decoder) more() bool { return len(d.data) > 0 }

func (d *decoder) upTo(limit uint64) uint64 {
	n, size := binary.Uvarint(d.data)
	switch {
	case size == 0:
		d.fail(errShort)
	case size < 0 || n > limit || size > 1 && d.data[size-1] == 0:
		d.fail(errors.New("a number is out of range"))
	default:
		d.data = d.data[size:]
		return n
	}
	return 0
}

func (d *decoder) uint32() uint32 { return uint32(d.upTo(math.MaxUint32)) }

func (d *decoder) size() int64 { return int64(d.upTo(math.MaxInt64)) }

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.data)) {
		d.fail(errShort)
		return nil
	}
	taken := d.data[:n:n]
	d.data = d.data[n:]
	return taken
}

func (d *decoder) bytes() []byte { return d.take(d.upTo(math.MaxInt64)) }

func (d *decoder) string() string { return string(d.bytes()) }

func (d *decoder) id() (id store.ID) {
	copy(id[:], d.take(uint64(len(id))))
	return id
}

func (d *decoder) time() Time {
	zigzag := d.upTo(math.MaxUint64)
	return Time{int64(zigzag>>1) ^ -int64(zigzag&1), uint32(d.upTo(1e9 - 1))}
}

// A record ends with its optional fields, each a tag and a string, in ascending order, and then a
// zero. This is the room for later fields: a reader passes over an even tag that it does not know,
// and refuses an odd one.

const maxTag = 127

func appendField[S string | []byte](dst []byte, tag uint64, value S) []byte {
	if len(value) == 0 {
		return dst
	}
	return appendString(binary.AppendUvarint(dst, tag), value)
}

// fields calls known for each field whose tag is even and at most lastKnown, and that must use up the
// value. It returns the encoding of the later fields.
func (d *decoder) fields(lastKnown uint64, known func(tag uint64, value *decoder)) (later string) {
	for previous := uint64(0); ; {
		tag := d.upTo(maxTag)
		if tag == 0 {
			return later
		}
		value := d.bytes()
		d.require(tag > previous && len(value) > 0, "a field is empty or out of order")
		switch previous = tag; {
		case d.err != nil:
		case tag%2 == 1:
			d.fail(fmt.Errorf("%w: this release does not know field %d", store.ErrNewerFormat, tag))
		case tag > lastKnown:
			later = string(appendField([]byte(later), tag, value))
		default:
			// The value takes the place of the rest for a moment, which saves a second decoder.
			rest := d.data
			d.data = value
			known(tag, d)
			if d.require(!d.more(), "a field is too long"); d.err == nil {
				d.data = rest
			}
		}
	}
}

// rest takes all that is left, which within a field is all of its value.
func (d *decoder) rest() string { return string(d.take(uint64(len(d.data)))) }
