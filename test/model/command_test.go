package model

import "strings"

// A class is what a command can do to a life.
type class uint8

const (
	reads class = iota
	deletes
	writes
)

// A form is one kind of command. In its text, $k is the key and $j the other of the pair,
// $v a new value, $ttl a stated TTL and $at a stated time.
type form struct {
	text    string
	script  string // the body that stands for $script
	weight  int
	class   class
	revives bool // it may create the key without meaning to, as a late save does
	on      shape
	effect  effect
}

// A shape is the type of value that a form needs, or a pair holds.
type shape uint8

const (
	anyShape shape = iota
	stringShape
	hashShape
	setShape // of the one member m
)

// An effect returns what may come of a command that meets k and j in these states.
type effect func(e event, c command, k, j key) []outcome

// An outcome is a reply, and the states that go with it. A nil j is left as it was.
type outcome struct {
	reply string
	k, j  keys
}

// A command is a form with its blanks filled.
type command struct {
	*form
	args   []string
	key    int // which of the pair is $k
	value  string
	stated statement
}

func (f *form) has(word string) bool { return strings.Contains(f.text+" ", " "+word+" ") }

// sees reports whether reuse=on takes f for a read of that key.
func (f *form) sees(blank string) bool {
	switch name, _, _ := strings.Cut(f.text, " "); name {
	case "GETEX", "HDEL", "SREM":
		return blank == "$k"
	case "WATCH":
		return false
	case "SMOVE", "MSETNX":
		return true
	case "COPY":
		return blank == "$j" || !f.has("REPLACE")
	case "SETNX", "RENAME", "RENAMENX":
		return blank == "$k"
	case "SET":
		return blank == "$k" && f.has("NX")
	}
	return f.class == reads && f.has(blank)
}

func (f *form) states() bool { return f.has("$ttl") || f.has("$at") }

var (
	get          = &form{text: "GET $k", weight: 30, on: stringShape, effect: read}
	getHash      = &form{text: "HGETALL $k", weight: 30, on: hashShape, effect: read}
	setStated    = &form{text: "SET $k $v PX $ttl", weight: 10, class: writes, revives: true, on: stringShape, effect: set}
	setHash      = &form{text: "HSET $k f $v", weight: 12, class: writes, revives: true, on: hashShape, effect: setField}
	getSet       = &form{text: "SMEMBERS $k", weight: 30, on: setShape, effect: read}
	addMember    = &form{text: "SADD $k m", weight: 12, class: writes, revives: true, on: setShape, effect: setField}
	expireStated = &form{text: "PEXPIRE $k $ttl", weight: 5, class: writes, effect: expire}
	persistKey   = &form{text: "PERSIST $k", weight: 1, class: writes, effect: persist}

	// The forms that only a move of their own sends.
	watchKey = &form{text: "WATCH $k", effect: beginWatch}
	slowSet  = &form{text: "EVAL $script 1 $k $v $at", script: slowScript, class: writes, revives: true, on: stringShape, effect: runSlowly}
)

var forms = []*form{
	get, getHash, setStated, setHash, getSet, addMember, expireStated, persistKey,
	{text: "MGET $k $j", weight: 2, on: stringShape, effect: readBoth},
	{text: "TTI.PEEK GET $k", weight: 4, on: stringShape, effect: peek},
	{text: "TTI.PEEK HGETALL $k", weight: 4, on: hashShape, effect: peek},
	{text: "EXISTS $k", weight: 2, effect: exists},

	{text: "DEL $k", weight: 2, class: deletes, effect: remove},
	{text: "PEXPIRE $k 0", weight: 1, class: deletes, effect: remove},
	{text: "GETDEL $k", weight: 2, class: deletes, on: stringShape, effect: take},
	{text: "HDEL $k f", weight: 2, class: deletes, on: hashShape, effect: empty},
	{text: "SREM $k m", weight: 2, class: deletes, on: setShape, effect: empty},

	{text: "SET $k $v", weight: 5, class: writes, revives: true, on: stringShape, effect: set},
	{text: "SET $k $v KEEPTTL", weight: 1, class: writes, revives: true, on: stringShape, effect: set},
	{text: "SET $k $v PXAT $at", weight: 2, class: writes, revives: true, on: stringShape, effect: set},
	{text: "PSETEX $k $ttl $v", weight: 2, class: writes, revives: true, on: stringShape, effect: set},
	{text: "SET $k $v XX", weight: 1, class: writes, revives: true, on: stringShape, effect: set},
	{text: "SET $k $v NX PX $ttl", weight: 2, class: writes, on: stringShape, effect: set},
	{text: "GETSET $k $v", weight: 1, class: writes, revives: true, on: stringShape, effect: swap},
	{text: "INCR $k", weight: 2, class: writes, revives: true, on: stringShape, effect: increment},
	{text: "SETNX $k $v", weight: 1, class: writes, on: stringShape, effect: setIfMissing},
	{text: "MSETNX $k $v $j $v", weight: 1, class: writes, on: stringShape, effect: setBothIfMissing},
	{text: "HSETNX $k f $v", weight: 3, class: writes, revives: true, on: hashShape, effect: setFieldIfMissing},

	{text: "PEXPIRE $k $ttl NX", weight: 2, class: writes, effect: expire},
	{text: "PEXPIRE $k $ttl XX", weight: 1, class: writes, effect: expire},
	{text: "PEXPIRE $k $ttl GT", weight: 1, class: writes, effect: expire},
	{text: "PEXPIRE $k $ttl LT", weight: 1, class: writes, effect: expire},
	{text: "PEXPIREAT $k $at", weight: 3, class: writes, effect: expire},
	{text: "GETEX $k PX $ttl", weight: 2, class: writes, on: stringShape, effect: readAndState},
	{text: "GETEX $k PERSIST", weight: 1, class: writes, on: stringShape, effect: readAndState},

	{text: "RENAME $j $k", weight: 1, class: writes, effect: rename},
	{text: "RENAMENX $j $k", weight: 2, class: writes, effect: rename},
	{text: "SMOVE $j $k m", weight: 8, class: writes, on: setShape, effect: transfer},
	{text: "COPY $j $k", weight: 1, class: writes, effect: duplicate},
	{text: "COPY $j $k REPLACE", weight: 1, class: writes, revives: true, effect: duplicate},

	{text: "EVAL $script 1 $k $v", script: setScript, weight: 2, class: writes, revives: true, on: stringShape, effect: runSet},
	{text: "EVAL $script 1 $k $v anew", script: recreateScript, weight: 1, class: writes, revives: true, on: stringShape, effect: runSet},
	{text: "EVAL $script 1 $k", script: persistScript, weight: 1, class: writes, revives: true, effect: runPersist},
	{text: "EVAL $script 2 $j $k", script: renameScript, weight: 2, class: writes, effect: runRename},
	{text: "EVAL $script 1 $k end", script: deleteScript, weight: 1, class: writes, effect: runDelete},
	{text: "EVAL $script 1 $k $v $ttl", script: stateScript, weight: 4, class: writes, revives: true, on: stringShape, effect: runState},
}

// outcomes returns all that may come of c.
func (c command) outcomes(e event, k, j key) (all []outcome) {
	others := keys{j}
	if c.has("$j") {
		others = c.meet(e, j)
	}
	// A key that ends while it is being changed, or before a transaction's renewal, may be gone.
	// The source of a rename is then taken to have moved, which is an end.
	mayEnd := func(before key, after keys, source bool) keys {
		next := make(keys, 0, len(after))
		for _, k := range after {
			if k.lapsed {
				k = k.gone()
			}
			if next = append(next, k); !e.crosses(before) || c.class != writes && !e.queued && !e.watched {
				continue
			}
			if next = append(next, k.gone()); source || e.mayReachLimit(before) {
				next = append(next, e.finish(k, span{e.end(before).from, e.at.to}))
			}
		}
		return next
	}
	for _, metK := range c.meet(e, k) {
		for _, metJ := range others {
			for _, o := range c.guarded(e, metK, metJ) {
				if o.j == nil {
					o.j = keys{metJ}
				}
				if c.sees("$k") {
					o.k = e.noteRead(k, o.k)
				}
				if c.sees("$j") {
					o.j = e.noteRead(j, o.j)
				}
				all = append(all, outcome{o.reply, mayEnd(k, o.k, false), mayEnd(j, o.j, strings.HasPrefix(c.text, "RENAME"))})
			}
		}
	}
	return all
}

func (c command) meet(e event, k key) keys {
	if c.form == persistKey && e.rule.fixed() {
		e.by = nil // it is answered without a look at the key
	}
	met := e.find(k)
	if c.class == writes && e.crosses(k) {
		if k.firm { // its marker may lapse in mid-command, which then makes a key like any other
			k.firm = false
			met = append(met, k)
		}
		k.value, k.lapsed = "", true
		met = append(met, k)
	}
	return met
}
