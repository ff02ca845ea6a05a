package chunker

const (
	// maxExtension bounds a pax header or a GNU long name, far above any set of extended attributes.
	maxExtension = 16 << 20
	// maxZeroBlocks covers the end marker and its padding to tar's usual record of 20 blocks.
	maxZeroBlocks = 21
	// noSize stands for a size that was not given.
	noSize = -1
)

// A blockKind is what one block between members turned out to be.
type blockKind int

const (
	junk   blockKind = iota // not tar
	filler                  // tar, with more to come before any content
	member                  // the last block before a member's content
)

// An entry is what the headers of one member say.
type entry struct {
	size   int64
	name   nameHash
	blocks int64 // the length of the headers
}

// An archive follows the structure of a tar stream a block at a time, in constant memory.
//
//	member  = {extension header, body, padding}, header, {sparse map}, content, padding
//	archive = {member}, zero blocks
type archive struct {
	end     int64 // the offset in the stream past which nothing belongs to this archive
	padding int   // the bytes between the current member's content and the next header
	zeros   int   // the zero blocks since the last header

	next     entry
	paxSize  int64 // overrides the size in the next header
	sparse   bool  // the next block continues an old GNU sparse map
	bodyLeft int64 // the unread bytes of an extension's body
	bodyType byte
	pax      paxRecord
}

// read takes the next block that is not a member's content or padding.
func (a *archive) read(b *block) blockKind {
	a.next.blocks++
	switch {
	case a.bodyLeft > 0:
		return a.readBody(b)
	case a.sparse:
		if a.sparse = b[sparseMapContinues] != 0; a.sparse {
			return filler
		}
		return member
	case *b == block{}:
		if a.zeros++; a.zeros > maxZeroBlocks {
			return junk
		}
		return filler
	}
	return a.readHeader(b)
}

func (a *archive) readHeader(b *block) blockKind {
	size, ok := b.size()
	if !ok {
		return junk
	}
	a.zeros = 0
	switch b[typeFlag] {
	case typePax, typeSolarisPax, typePaxGlobal, typeLongName, typeLongLink:
		if size > maxExtension {
			return junk
		}
		a.bodyLeft, a.bodyType, a.pax = size, b[typeFlag], paxRecord{}
		return filler
	case typeHardLink, typeSymlink, typeChar, typeBlock, typeDirectory, typeFIFO:
		size = 0 // no content follows, whatever the field says
	case typeSparse:
		a.sparse = b[sparseHeaderContinues] != 0
	}
	if a.paxSize != noSize {
		size = a.paxSize
	}
	a.next.size = size
	a.next.name = b.addName(a.next.name)
	if a.sparse {
		return filler
	}
	return member
}

func (a *archive) readBody(b *block) blockKind {
	body := b[:min(a.bodyLeft, blockSize)]
	a.bodyLeft -= int64(len(body))
	switch a.bodyType {
	case typeLongName:
		a.next.name = a.next.name.add(body)
	case typePax, typeSolarisPax:
		if !a.readPax(body) || a.bodyLeft == 0 && a.pax != (paxRecord{}) {
			return junk
		}
	}
	return filler
}

// takeMember returns the member that read has just reported, and prepares for the one after it.
func (a *archive) takeMember() entry {
	m := a.next
	a.next, a.paxSize, a.padding = entry{}, noSize, int(-m.size&(blockSize-1))
	return m
}
