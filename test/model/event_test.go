package model

// An event is one command's run. Its methods are the documented rules: each returns the
// states in which a key may be left.
type event struct {
	rule    *rule
	by      *client // nil for a look behind the proxies' backs
	at      span
	batched bool // it was sent before the reply to the command ahead of it came
	queued  bool // inside MULTI
	watched bool // its connection is watching the key
}

// powerless reports whether the key has a record that the command cannot reach.
func (e event) powerless() bool {
	return e.by == nil || e.by.user.restricted() && e.rule.stateful()
}

func (e event) end(k key) span { return earlier(k.deadline, e.rule.limit(k.born)) }

// crosses reports whether the key's end may fall within the command.
func (e event) crosses(k key) bool { return k.exists() && e.end(k).overlaps(e.at) }

// find returns the states in which the command may meet the key.
func (e event) find(k key) (found keys) {
	if !k.exists() {
		return e.findMissing(k)
	}
	end, limit := e.end(k), e.rule.limit(k.born)
	if e.at.mayPrecede(end) || e.powerless() && e.at.mayPrecede(k.deadline) {
		found = keys{k, e.capped(k)} // anything may apply a limit that a reload has lowered
	}
	switch {
	case !end.mayPrecede(e.at):
		return found
	case !k.deadline.mayPrecede(e.at):
		k.saw |= overLoweredLimit
	case limit.mayPrecede(k.deadline):
		k.saw |= reachedLimit
	default:
		k.saw |= idledOut
	}
	return append(found, e.expire(k)...)
}

func (e event) capped(k key) key {
	limit := e.rule.limit(k.born)
	switch {
	case limit == never:
	case k.deadline == never:
		k.giver = byLimit
	case k.giver == byApplication && limit.mayPrecede(k.deadline):
		k.giver = byEither
	}
	k.limited = k.limited || !k.deadline.mayPrecede(limit)
	k.deadline = earlier(k.deadline, limit)
	return k
}

func (e event) window(k key) millis {
	if e.rule.fixed() {
		return e.rule.idle
	}
	return k.window
}

// renew is the promise. A renewal that is skipped within its slack leaves the deadline in
// the same span.
func (e event) renew(k key) keys {
	if k.firm {
		return keys{k.seeing(heldFirm)}
	}
	if window := e.window(k); window > 0 {
		slack := e.rule.slackFor(window)
		k.deadline = span{e.at.from + window, e.at.to + window + slack + e.rule.jitter}
		k.giver, k.limited = byApplication, false
		trust := &k.proxies[e.by.proxy]
		trust.until = max(trust.until, e.at.to+slack)
	}
	return keys{e.capped(k)}
}

// use renews, unless the proxy cannot know that it should.
func (e event) use(k key) keys {
	switch {
	case e.powerless():
		return keys{k}
	case k.deadline != never && e.at.mayPrecede(instant(k.proxies[e.by.proxy].misplacedUntil)):
		return append(e.renew(k), k)
	}
	return e.renew(k)
}

// shorten notes a change that only the command's own proxy knows to allow for.
func (e event) shorten(k key) key {
	for i := range k.proxies {
		k.proxies[i].misplacedUntil = k.proxies[i].until
	}
	k.proxies[e.by.proxy] = trust{}
	return k
}

// stand lets a deadline hold until the next use.
func (e event) stand(k key, deadline span) key {
	k.watch.shortened = true
	if k.watch.debt == owed {
		k.watch.debt = perhapsOwed
		if !k.deadline.mayPrecede(deadline) {
			k.watch.debt = notOwed
		}
	}
	k.window, k.deadline, k.giver, k.limited = 0, deadline, byApplication, false
	return e.capped(e.shorten(k))
}

// A statement is a TTL that the application gives.
type statement struct {
	time     millis
	absolute bool
	raised   bool // to min-ttl
}

func (s statement) deadline(at span) span {
	if s.absolute {
		return instant(s.time)
	}
	return at.plus(s.time)
}

func (e event) state(s statement) func(key) keys {
	return func(k key) (next keys) {
		deadline := s.deadline(e.at)
		if k.firm = !s.absolute && s.time < e.rule.deadlineBelow; s.raised {
			k.saw |= raisedTTL
		}
		switch {
		case k.firm, !s.absolute && e.rule.idle == off:
			return keys{e.stand(k, deadline)}
		case !s.absolute && !e.rule.fixed():
			k.window = s.time
			return e.renew(e.shorten(k))
		case !s.absolute && s.time >= e.rule.idle:
			return e.renew(k)
		case !s.absolute:
			return keys{e.stand(k, deadline)}
		case deadline.mayPrecede(e.at): // which deletes the key
			k = e.doubt(k)
			next = append(e.delete(k), k.gone())
		}
		if least := e.at.plus(e.rule.minTTL); e.rule.minTTL > 0 && deadline.mayPrecede(least) {
			if deadline.overlaps(k.deadline) { // a time that the key has already is not seen to be stated
				next = append(next, e.stand(k, deadline))
			}
			deadline = later(deadline, least)
		}
		full := e.at.plus(e.rule.idle)
		if e.rule.fixed() && full.mayPrecede(deadline) {
			next = append(next, e.renew(k)...)
		}
		if e.by.user.restricted() { // without a script, a time can be capped but not raised
			full = full.plus(e.rule.slack + e.rule.jitter)
		}
		if !e.rule.fixed() || deadline.mayPrecede(full) {
			next = append(next, e.stand(k, deadline))
		}
		return next
	}
}

// persist is a command that drops the TTL on purpose, and overwrite one that does so in passing.
func (e event) persist(k key) keys {
	k.window, k.firm = 0, false
	return e.overwrite(k)
}

func (e event) overwrite(k key) keys {
	if !k.firm {
		k.deadline, k.limited = never, false
	}
	return e.renew(k)
}

// refuse is a conditional write that did not happen.
func (e event) refuse(k key) keys {
	if !k.exists() {
		return keys{e.doubt(k)}
	}
	if k = k.seeing(refused); e.by.user.restricted() {
		return append(e.use(k), k) // without a script, the renewal cannot wait for the outcome
	}
	return keys{k}
}

// fail is a RENAME, SMOVE or COPY REPLACE without a source. Its target's renewal is sent along with it.
func (e event) fail(k key) keys {
	if !k.exists() {
		return e.refuse(k)
	}
	return e.use(k)
}

// store writes a value. That begins a life if there is no key, unless the write is late.
func (e event) store(k key, value string) (next keys) {
	if k.exists() || k.lapsed {
		k.value, k.lapsed = value, false
		return keys{k}
	}
	read := k.readers[e.by.id]
	limit := e.rule.limit(read.born)
	if read.found && (read.doubtful || limit.mayPrecede(e.at) && e.at.mayPrecede(read.lapses)) {
		next = keys{k.seeing(wroteLate)}
		next[0].late++
	}
	if !read.found || read.doubtful || e.at.mayPrecede(limit) || read.lapses.mayPrecede(e.at) {
		k.life, k.foretold = life{value: value, born: e.at, deadline: never}, span{}
		next = append(next, k.doubted())
	}
	return next
}

// edit is a write that keeps the TTL of a key that exists.
func (e event) edit(k key, value string) keys {
	if !k.exists() {
		return e.store(k, value).then(e.overwrite)
	}
	return e.store(k, value).then(e.use)
}

// learn notes what a read tells its connection.
func (e event) learn(k key) key {
	switch {
	case k.exists():
		k.readers[e.by.id] = reading{found: e.rule.maxLife > 0, born: k.born, lapses: e.at.plus(e.rule.saveWithin())}
	case e.batched: // the writes behind it were sent in ignorance
		return e.doubt(k)
	default:
		return e.forget(k)
	}
	return k
}

// glimpse is learn for a command that need not count as a read of the value.
func (e event) glimpse(k key) key {
	before := k.readers[e.by.id]
	if k = e.learn(k); !k.exists() {
		return k
	}
	if !before.found || before.doubtful || before.born != k.born {
		return e.doubt(k)
	}
	k.readers[e.by.id].lapses.from = before.lapses.from
	return k
}

func (e event) doubt(k key) key {
	k.readers[e.by.id].doubtful = k.readers[e.by.id].found
	return k
}

func (e event) forget(k key) key {
	k.readers[e.by.id] = reading{}
	return k
}

// queue is a command that never runs. A proxy notes a read as it is queued, if a recent renewal
// has told it the key's birth.
func (e event) queue(k key) keys {
	if e.rule.maxLife > 0 && e.at.mayPrecede(instant(k.proxies[e.by.proxy].until)) {
		k.readers[e.by.id] = reading{found: true, doubtful: true}
	}
	return keys{k}
}

// read is a read that counts as a use.
func (e event) read(k key) keys {
	if k = e.learn(k); !k.exists() {
		k.proxies[e.by.proxy] = trust{}
		return keys{k}
	}
	if window := e.window(k); window > 0 && !e.at.mayPrecede(k.born.plus(window+e.rule.slackFor(window)+e.rule.jitter)) {
		k.saw |= slid
	}
	if !e.watched {
		return e.use(k)
	}
	k.watch.debt, k.watch.read = owed, e.at.from
	if k.watch.shortened { // the WATCH is lost, so there is nothing to wait for
		return e.use(k)
	}
	return append(e.use(k), k)
}

// unwatch ends a WATCH in any way.
func (e event) unwatch(k key) keys {
	watched := k.watch
	k.watch, e.at.from = watch{}, watched.read
	switch watched.debt {
	case owed:
		return e.use(k)
	case perhapsOwed:
		return append(e.use(k), k)
	}
	return keys{k}
}

// inherit makes k the target of a rename.
func (e event) inherit(k, source key) key {
	if born := earlier(k.born, source.born); born != k.born {
		k.born = born
		k = k.doubted()
	}
	if source.window > 0 {
		k.window = source.window
	}
	k.firm = false
	k = e.receive(k, source)
	if k.firm = source.firm; k.firm {
		k.window = 0
	}
	return k
}

// receive gives k the TTL that Redis copies with a value.
func (e event) receive(k, source key) key {
	if k.firm {
		return k
	}
	k.deadline, k.giver, k.limited = source.deadline, byApplication, false
	if e.rule.maxLife > 0 {
		k.giver = byEither
	}
	if e.rule.fixed() {
		return k
	}
	return e.shorten(k)
}
