package keyspace

// A large hash or set is a table of field records. Its key's value is the
// table's number in the registry, since blocks can hold no pointers.
const (
	tableIDSize   = 4
	tableCost     = 88 // of the table struct and its entry in the registry
	slotCost      = 12 // of a record's share of a table, at the usual load
	fieldOverhead = fieldHeader + slotCost + 4
)

type tableRegistry struct {
	byID   []*table // number 0 stands for the databases' own tables
	vacant []uint32
}

func (g *tableRegistry) of(key record) *table { return g.byID[le.Uint32(key.value())] }

func (g *tableRegistry) add(h *heap) *table {
	t := &table{heap: h}
	if last := len(g.vacant) - 1; last >= 0 {
		t.id, g.vacant = g.vacant[last], g.vacant[:last]
	} else {
		t.id = uint32(max(len(g.byID), 1))
		g.byID = append(g.byID, make([]*table, int(t.id)+1-len(g.byID))...)
	}
	g.byID[t.id] = t
	h.charge(tableCost)
	return t
}

func (g *tableRegistry) remove(t *table) {
	g.byID[t.id] = nil
	g.vacant = append(g.vacant, t.id)
	t.heap.charge(-tableCost)
}

// attach makes the table a key's value.
func (t *table) attach(key record) { le.PutUint32(key.value(), t.id) }

func (t *table) footprint() int64 { return t.bytes + int64(tableCost+len(t.dir)*dirEntrySize) }

func fieldSize(name, value []byte) int { return blockSize(fieldHeader + len(name) + len(value)) }

// fieldHash gives each table an order of its own. Filling one table in the
// order of another would otherwise crowd one end of each part.
func (s *Store) fieldHash(t *table, name []byte) uint32 {
	const golden = 0x9E3779B1
	return s.hasher.sum(name) * (t.id*golden<<1 | 1) & (1<<hashBits - 1)
}

// locateField is DB.locate for a field.
func (s *Store) locateField(t *table, name []byte) slot {
	hash := s.fieldHash(t, name)
	return makeSlot(hash, t.find(hash, name))
}

// putField writes the field that locateField found or missed.
func (t *table) putField(v slot, name, value []byte) {
	r, size := v.ref(), fieldSize(name, value)
	if r == 0 || t.heap.capacity(r) != size {
		r = t.heap.alloc(size)
		t.bytes += int64(size)
		if v.ref() == 0 {
			t.insert(makeSlot(v.hash(), r))
		} else {
			t.repoint(v, r)
			t.freeField(v.ref())
		}
	}
	rec := record(t.heap.bytes(r))
	rec.setLengths(tagField, len(name), len(value))
	rec.setOwner(t.id)
	copy(rec.value(), value)
	copy(rec.name(), name)
}

func (t *table) freeField(r ref) {
	t.bytes -= int64(t.heap.capacity(r))
	t.heap.free(r)
}

// tableOfFields copies a hash or set into a new table.
func (s *Store) tableOfFields(e Entry) *table {
	t := s.tables.add(&s.heap)
	for name, value := range e.Fields() {
		t.putField(makeSlot(s.fieldHash(t, name), 0), name, value)
	}
	return t
}
