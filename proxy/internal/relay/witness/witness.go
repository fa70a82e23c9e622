// Package witness tells the operator what happens to keys, and changes nothing.
//
// It fills a [history.Memory] from the replies that pass, asks Redis about keys that are near their
// end, and in a dry run counts what the rules would have done.
package witness

import (
	"bytes"

	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// maxQuestions bounds the keys that Redis is being asked about at any time.
const maxQuestions = 2048

// looksPerTick keeps many keys that end together from holding up the clients.
const looksPerTick = 512

type entry = history.Entry[upstream.User]

// A Witness serves all clients of a relay.
type Witness struct {
	env    *backend.Env
	pool   *upstream.Pool
	noisy  *zap.Logger
	memory *history.Memory[upstream.User]

	started      int64
	questions    int
	noIdleBefore int64 // OBJECT was refused, and is not tried again until then
}

// New returns a witness that remembers nothing yet.
func New(env *backend.Env, pool *upstream.Pool, noisy *zap.Logger) *Witness {
	return &Witness{env: env, pool: pool, noisy: noisy, memory: history.New[upstream.User](env.HistoryKeys), started: env.Now()}
}

// Hit notes a use that the local cache has answered.
func (w *Witness) Hit(k *plan.Key, user upstream.User) {
	w.used(k.Name, &note{db: k.DB, rule: k.Rule, stats: k.Stats, act: reads, unused: history.NotKnown}, w.env.Now(), user)
}

// Doubt notes that any key may have been removed just now.
func (w *Witness) Doubt() { w.memory.Doubt(w.env.Now()) }

// NeedsTickWithin reports whether Tick will have work in that many milliseconds.
func (w *Witness) NeedsTickWithin(ms int64) bool { return w.memory.NextLook() <= w.env.Now()+ms }

// Tick asks Redis about the keys that are about to end, or just have.
func (w *Witness) Tick() {
	w.memory.Due(w.env.Now(), min(looksPerTick, maxQuestions-w.questions), w.look)
}

func (w *Witness) look(e *entry) {
	db, name := e.Key()
	rule, _ := w.env.Rule(db, name)
	c := w.pool.QuietConn(w.nodeOf(name), e.Via, db)
	if c == nil || !lifetime.Slides(rule) {
		return
	}
	q := question{db: db, name: bytes.Clone(name), rule: rule}
	var replies []byte
	for _, frame := range q.preliminaries() {
		c.Ask(frame, func(reply resp.Reply) { replies = append(replies, reply...) })
	}
	w.askTTL(c, q.name, func(reply resp.Reply) {
		if ttl, ok := reply.Int(); ok {
			w.saw(q, replies, ttl)
		}
	})
}

// saw returns the key's entry too, which may be nil.
func (w *Witness) saw(q question, replies []byte, ttl int64) (*entry, history.Sight) {
	e, sight := w.memory.Find(q.db, q.name), q.sight(replies, ttl, w.env.Now())
	if e != nil {
		w.memory.Saw(e, q.rule, sight)
	}
	return e, sight
}

// Why plans TTI.WHY, and returns what makes the client's reply of Redis's. Redis is asked as the
// client, so a key that its ACL forbids gets Redis's error. captured is where the replies to the
// plan's Captured steps will be.
func (w *Witness) Why(p *plan.Plan, db int, key []byte, protocol resp.Protocol, captured *[]byte) func(resp.Reply) resp.Reply {
	q := question{db: db, name: bytes.Clone(key)}
	q.rule, _ = w.env.Match(db, key)
	for _, frame := range q.preliminaries() {
		p.Add(frame, plan.Captured)
	}
	p.AddPTTL(key, plan.Answer)
	return func(reply resp.Reply) resp.Reply {
		ttl, ok := reply.Int()
		if !ok {
			return reply
		}
		return backend.AppendWhy(nil, protocol, history.Explain(w.saw(q, *captured, ttl)))
	}
}

func (w *Witness) askTTL(c *upstream.Conn, key []byte, then func(resp.Reply)) {
	w.questions++
	c.Ask(resp.AppendCommand(nil, []byte("PTTL"), key), func(reply resp.Reply) {
		w.questions--
		then(reply)
	})
}

// nodeOf returns nil if the key's node is not known.
func (w *Witness) nodeOf(key []byte) *upstream.Node { return w.pool.NodeOf(slot.Of(key)) }
