package plan

import (
	"strconv"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
)

// keepScript gives a key the TTL ARGV[1] if it has one below ARGV[2].
const keepScript = `local t=redis.call('PTTL',KEYS[1]) ` +
	`if t>=0 and t<ARGV[2]+0 then redis.call('PEXPIRE',KEYS[1],ARGV[1])end return 0`

// maxShortfall is how many ms a companion may lag behind its key. Without some, each proxy
// would write it for the time that its command was under way.
const maxShortfall = 50

// Accompanies reports whether the command may renew the key, and so must renew its companions.
func (k *Subject) Accompanies() bool {
	i := &k.Intent
	return k.Slides() && len(k.Rule.Also) > 0 && !k.Fresh && !i.Ends() && (i.Uses || i.Op > lifetime.Bypass && i.Op != lifetime.RefusePersist)
}

// Keep adds a command that makes a companion last as long as its key, which has ttl left. It
// neither creates nor shortens it, nor carries it past a limit of its own rule. If a short
// form fails, the long one may yet work.
func (p *Plan) Keep(companion, key *Key, ttl int64, short bool) {
	spare, name := min(key.Rule.SlackFor(ttl)/20, maxShortfall), string(companion.Name)
	switch {
	case companion.Scripted() && companion.Slides():
		p.Wire = p.appendCall(p.Wire, companion, &record.Call{Op: record.Keep, DB: command.SameDB, Stated: ttl, Spare: spare, Loaded: short})
		p.expect(Answer)
	case short:
		p.AddWords(Answer, "EVAL", keepScript, "1", name, strconv.FormatInt(ttl, 10), strconv.FormatInt(ttl-spare, 10))
	default:
		p.AddWords(Answer, "PEXPIRE", name, strconv.FormatInt(ttl, 10), "GT")
	}
}
