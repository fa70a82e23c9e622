package keyspace

const cacheLine = 64

// A Preload has several keys fetched into the processor's cache together, which takes little
// longer than one lookup would wait for its own. It changes nothing. The zero value is empty.
type Preload struct {
	hashes [32]uint32
	n      int
}

// Add notes a key that is about to be looked up in db. Those after the first 32 are ignored.
func (p *Preload) Add(db *DB, key []byte) {
	if p.n < len(p.hashes) {
		p.hashes[p.n] = db.store.hasher.sum(key)
		p.n++
	}
}

// Fetch loads the keys that were added for db, and empties p. Within each of its loops, no load
// waits for another.
func (p *Preload) Fetch(db *DB) {
	t, hashes := &db.keys, p.hashes[:p.n]
	if p.n = 0; t.len == 0 {
		return
	}
	var found [len(p.hashes)]slot
	for i, hash := range hashes {
		part := t.entry(hash)
		found[i] = t.slotsOf(part).at(part.home(hash))
	}
	for i, hash := range hashes {
		part := t.entry(hash)
		for s, at := t.slotsOf(part), part.home(hash); found[i] != 0 && found[i].hash() != hash; found[i] = s.at(at) {
			at = s.after(at)
		}
	}
	for _, v := range found[:len(hashes)] {
		if v != 0 {
			t.heap.warm(v.ref())
		}
	}
	for _, v := range found[:len(hashes)] {
		if v != 0 { // the name lies behind the value
			rec := record(t.heap.bytes(v.ref()))
			end := keyHeader + rec.valueLen() + rec.nameLen() - 1
			t.heap.warmed += rec[end] + rec[max(end-cacheLine, 0)]
		}
	}
}
