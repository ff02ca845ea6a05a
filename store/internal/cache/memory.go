package cache

import "container/list"

const (
	memoryLimit = 32 * pieceSize
	// entryCost is charged on top of a piece's length, so that tiny pieces are bounded too.
	entryCost = 512
)

// A memory holds the pieces that were used last. Its zero value is empty.
type memory struct {
	byID  map[pieceID]*list.Element
	order list.List // of entries, the most recent first
	size  int
}

type entry struct {
	id   pieceID
	data []byte
}

func (m *memory) get(id pieceID) ([]byte, bool) {
	e := m.byID[id]
	if e == nil {
		return nil, false
	}
	m.order.MoveToFront(e)
	return e.Value.(entry).data, true
}

func (m *memory) put(id pieceID, data []byte) {
	if m.byID == nil {
		m.byID = map[pieceID]*list.Element{}
	}
	if e := m.byID[id]; e != nil {
		m.remove(e)
	}
	m.byID[id] = m.order.PushFront(entry{id, data})
	for m.size += len(data) + entryCost; m.size > memoryLimit; {
		m.remove(m.order.Back())
	}
}

func (m *memory) remove(e *list.Element) {
	old := m.order.Remove(e).(entry)
	delete(m.byID, old.id)
	m.size -= len(old.data) + entryCost
}

func (m *memory) drop(unwanted func(id pieceID, length int) bool) {
	for id, e := range m.byID {
		if unwanted(id, len(e.Value.(entry).data)) {
			m.remove(e)
		}
	}
}
