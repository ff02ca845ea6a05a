package chunker

// A paxRecord is the progress through one record of a pax header, which may straddle blocks:
//
//	LENGTH SP KEY "=" VALUE LF    LENGTH is decimal and counts the whole record
type paxRecord struct {
	part   paxPart
	length int64
	seen   int64
	key    uint64 // its last eight bytes, enough to tell the short keys below from all others
}

type paxPart int

const (
	inLength paxPart = iota
	inKey
	inValue
)

const (
	keySize = 's'<<24 | 'i'<<16 | 'z'<<8 | 'e'
	keyPath = 'p'<<24 | 'a'<<16 | 't'<<8 | 'h'
)

// readPax takes the next piece of a pax header, and reports whether it is well formed so far.
func (a *archive) readPax(piece []byte) bool {
	r := &a.pax
	for i, c := range piece {
		r.seen++
		ok := true
		switch {
		case r.part == inLength && c == ' ':
			r.part, ok = inKey, r.length > r.seen
		case r.part == inLength:
			r.length, ok = appendDigit(r.length, c)
		case r.seen == r.length:
			ok = r.part == inValue && c == '\n'
			*r = paxRecord{}
		case r.part == inKey && c == '=':
			r.part = inValue
			if r.key == keySize {
				a.paxSize = noSize // an empty value withdraws the override
			}
		case r.part == inKey:
			r.key = r.key<<8 | uint64(c)
		case r.key == keySize:
			a.paxSize, ok = appendDigit(max(a.paxSize, 0), c)
		case r.key == keyPath:
			a.next.name = a.next.name.add(piece[i : i+1])
		}
		if !ok {
			return false
		}
	}
	return true
}

// appendDigit returns 10·n + c, and whether c is a digit and the result is below sizeLimit.
func appendDigit(n int64, c byte) (int64, bool) {
	next := 10*uint64(n) + uint64(c-'0')
	return int64(next), c-'0' <= 9 && next < sizeLimit
}
