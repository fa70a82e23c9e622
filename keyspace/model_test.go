package keyspace

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
)

// modelKey is a key as plain Go values.
type modelKey struct {
	typ      Type
	value    string
	fields   map[string]string
	deadline int64
	stamp    Stamp
}

// model applies random operations both to a store and to Go maps.
type model struct {
	*rig
	rand *rand.Rand
	dbs  [3]map[string]*modelKey
}

func TestRandomOperationsMatchAModel(t *testing.T) {
	for seed, settings := range [][]string{
		{"expiry-strategy", "sampler"},
		{"expiry-strategy", "timer", "lazyfree-lazy-expire", "yes"},
		{"maxmemory", "300kb", "maxmemory-policy", "allkeys-lru", "lazyfree-lazy-eviction", "yes"},
		{"maxmemory", "300kb", "maxmemory-policy", "allkeys-random", "expiry-strategy", "timer"},
		{"maxmemory", "300kb", "maxmemory-policy", "volatile-lfu"},
		{"maxmemory", "300kb", "expiry-strategy", "lazy"},
	} {
		t.Run(strings.Join(settings, " "), func(t *testing.T) {
			m := &model{rig: newRig(t, settings...), rand: rand.New(rand.NewPCG(uint64(seed), 0))}
			m.configure("activedefrag", "yes", "active-defrag-ignore-bytes", "1")
			for i := range m.dbs {
				m.dbs[i] = map[string]*modelKey{}
			}
			for i := range 12_000 {
				m.step()
				if i%1000 == 0 {
					m.audit()
				}
			}
			for i := range m.dbs {
				for key := range m.dbs[i] {
					m.compare(i, key)
				}
				m.sync()
				equal(t, "keys", m.DB(i).Len(), len(m.dbs[i]))
			}
		})
	}
}

// sync drops from the model what the store says it expired or evicted.
func (m *model) sync() {
	for _, gone := range m.removed {
		k := m.dbs[gone.db][gone.key]
		if k == nil {
			m.t.Fatalf("told of %v, which does not exist", gone)
		}
		equal(m.t, "cause is expiry", gone.cause == Expired, k.deadline != 0 && k.deadline < m.clock)
		delete(m.dbs[gone.db], gone.key)
	}
	m.removed = nil
}

func (m *model) compare(db int, key string) {
	e, ok := m.DB(db).Peek([]byte(key))
	m.sync()
	want := cmp.Or(m.dbs[db][key], &modelKey{})
	stamp, _ := e.Stamp()
	equal(m.t, "exists", ok, want.typ != None)
	equal(m.t, "overdue", want.deadline != 0 && want.deadline < m.clock, false)
	equal(m.t, "type", e.Type(), want.typ)
	equal(m.t, "value", string(e.Value()), want.value)
	equal(m.t, "length", e.Len(), len(want.value)+len(want.fields))
	equal(m.t, "deadline", e.Deadline(), want.deadline)
	equal(m.t, "stamp", stamp, want.stamp)
	seen := 0
	for field, value := range e.Fields() {
		if wanted, ok := want.fields[string(field)]; !ok || wanted != string(value) || !e.Has(field) {
			m.t.Fatalf("field %q of %q is wrong", field, key)
		}
		seen++
	}
	equal(m.t, "fields", seen, len(want.fields))
}

func (m *model) key() (db int, key string) {
	n := m.rand.IntN(60)
	return m.rand.IntN(len(m.dbs)), strings.Repeat(fmt.Sprint(n, ":"), n%9*(n%9))
}

func (m *model) text() string {
	limit := []int{8, 8, 8, 100, 100, 100, 1000, 20_000}[m.rand.IntN(8)]
	if m.rand.IntN(1000) == 0 {
		limit = 3 << 20
	}
	n := m.rand.IntN(limit)
	return strings.Repeat(fmt.Sprintf("%07d", m.rand.IntN(1e7)), n/7+1)[:n]
}

// wrote checks a write's error, and returns the model's key if it succeeded.
func (m *model) wrote(db int, key string, typ Type, err error) *modelKey {
	m.sync()
	k := m.dbs[db][key]
	wrongType := k != nil && typ != None && k.typ != typ
	equal(m.t, "wrong type", errors.Is(err, ErrWrongType), wrongType)
	if wrongType || errors.Is(err, ErrOOM) && m.cfg.MaxMemory > 0 {
		return nil
	}
	must(m.t, err)
	if k == nil {
		k = &modelKey{typ: typ}
		m.dbs[db][key] = k
	}
	if k.fields == nil {
		k.fields = map[string]string{}
	}
	return k
}

func (m *model) step() {
	db, key := m.key()
	m.compare(db, key)
	switch op := m.rand.IntN(100); {
	case op < 30:
		m.stepString(db, key)
	case op < 70:
		m.stepFields(db, key)
	case op < 85:
		m.stepKey(db, key)
	case op < 95:
		m.stepTwoKeys(db, key)
	default:
		m.stepStore(db)
	}
	m.compare(db, key)
}

func (m *model) stepString(db int, key string) {
	text := m.text()
	switch m.rand.IntN(3) {
	case 0:
		deadline := []int64{NoDeadline, KeepDeadline, m.clock + m.rand.Int64N(5000) - 10}[m.rand.IntN(3)]
		if k := m.wrote(db, key, None, m.DB(db).Set([]byte(key), []byte(text), deadline)); k != nil {
			if k.typ, k.value, k.fields = String, text, nil; deadline != KeepDeadline {
				k.deadline = deadline
			}
		}
	case 1:
		n, err := m.DB(db).Append([]byte(key), []byte(text))
		if k := m.wrote(db, key, String, err); k != nil {
			k.value += text
			equal(m.t, "appended length", n, len(k.value))
		}
	default:
		at, text := m.rand.IntN(500), text+"!"
		_, err := m.DB(db).SetRange([]byte(key), at, []byte(text))
		if k := m.wrote(db, key, String, err); k != nil {
			padded := k.value + strings.Repeat("\x00", max(at+len(text)-len(k.value), 0))
			k.value = padded[:at] + text + padded[at+len(text):]
		}
	}
}

func (m *model) stepFields(db int, key string) {
	typ, adding := Hash+Type(m.rand.IntN(2)), m.rand.IntN(3) > 0
	count := []int{1, 1, 1, 3, 10, 10, 10, 200}[m.rand.IntN(8)]
	for range count {
		field, value := fmt.Sprint(m.rand.IntN(count*4)), ""
		var changed bool
		var err error
		switch {
		case adding && typ == Hash:
			if value = field; count < 10 {
				value = m.text()
			}
			changed, err = m.DB(db).SetField([]byte(key), []byte(field), []byte(value))
		case adding:
			changed, err = m.DB(db).AddMember([]byte(key), []byte(field))
		case typ == Hash:
			changed, err = m.DB(db).DeleteField([]byte(key), []byte(field))
		default:
			changed, err = m.DB(db).RemoveMember([]byte(key), []byte(field))
		}
		k := m.wrote(db, key, typ, err)
		if k == nil {
			return
		}
		_, had := k.fields[field]
		equal(m.t, "changed", changed, had != adding)
		if adding {
			k.fields[field] = value
		} else if delete(k.fields, field); len(k.fields) == 0 {
			delete(m.dbs[db], key)
		}
	}
}

func (m *model) stepKey(db int, key string) {
	k := m.dbs[db][key]
	e, _ := m.DB(db).Lookup([]byte(key))
	switch op := m.rand.IntN(8); {
	case op == 0:
		equal(m.t, "deleted", m.DB(db).delete([]byte(key), m.rand.IntN(2) == 0), k != nil)
		delete(m.dbs[db], key)
	case op == 1:
		members, fields := [][]byte{}, map[string]string{}
		for range 1 + m.rand.IntN(300) {
			member := name("m", m.rand.IntN(500))
			members, fields[string(member)] = append(members, member), ""
		}
		if k := m.wrote(db, key, None, m.DB(db).StoreSet([]byte(key), members)); k != nil {
			*k = modelKey{typ: Set, fields: fields, stamp: k.stamp}
		}
	case k == nil:
	case op < 5:
		k.stamp = Stamp{m.rand.Int64N(2) * m.clock, m.rand.Int64N(2)}
		equal(m.t, "stamped", m.DB(db).SetStamp([]byte(key), k.stamp), true)
	case op == 5:
		equal(m.t, "persisted", e.Persist(), k.deadline != 0)
		k.deadline = 0
	default:
		k.deadline = m.clock + m.rand.Int64N(5000) - 200
		equal(m.t, "kept", e.ExpireAt(k.deadline), k.deadline > m.clock)
		if k.deadline <= m.clock {
			delete(m.dbs[db], key)
		}
	}
}

func (m *model) stepTwoKeys(db int, key string) {
	toDB, toKey := m.key()
	op, replace := m.rand.IntN(3), m.rand.IntN(2) == 0
	switch op {
	case 0:
		toDB = db
	case 1:
		toKey, replace = key, false
	}
	m.compare(toDB, toKey)
	src, dst := m.dbs[db][key], m.dbs[toDB][toKey]
	want := src != nil && (dst == nil || replace)
	dstStamp := cmp.Or(dst, &modelKey{}).stamp
	var done bool
	var err error
	switch op {
	case 0:
		done, err = m.DB(db).Rename([]byte(key), []byte(toKey), replace)
		equal(m.t, "no such key", errors.Is(err, ErrNoKey), src == nil)
	case 1:
		done = m.DB(db).Move([]byte(key), m.DB(toDB))
	default:
		done, err = m.DB(db).Copy([]byte(key), m.DB(toDB), []byte(toKey), replace)
		want = want && src != dst && !errors.Is(err, ErrOOM)
	}
	equal(m.t, "done", done, want)
	if done {
		result := *src
		if result.fields, result.stamp = maps.Clone(src.fields), dstStamp; op != 2 {
			result.stamp = cmp.Or(src.stamp, dstStamp)
			delete(m.dbs[db], key)
		}
		m.dbs[toDB][toKey] = &result
	}
	m.compare(toDB, toKey)
}

func (m *model) stepStore(db int) {
	switch op := m.rand.IntN(200); {
	case op == 0:
		m.Flush()
		for i := range m.dbs {
			clear(m.dbs[i])
		}
	case op < 5:
		m.DB(db).Flush()
		clear(m.dbs[db])
	case op < 15:
		m.SwapDB(db, 0)
		m.dbs[db], m.dbs[0] = m.dbs[0], m.dbs[db]
	default:
		m.clock += m.rand.Int64N(100)
		m.Maintain()
	}
}
