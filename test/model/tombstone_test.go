package model

// An ending is what outlasts a key under a rule with a tombstone.
type ending struct {
	ended span // zero if it has not been, or the tombstone was lifted
	// foretold is the max-life of a key that was removed without an end just before it.
	foretold span
	latest   [clients]latestRead // under reuse=on
}

// A stance is where a connection's latest read of a key lies.
type stance uint8

const (
	unread stance = iota
	sinceEnd
	beforeEnd
)

type latestRead struct {
	stance stance
	// queued says that it is part of the current transaction. The writes behind it are planned
	// before any runs, so only an end that the proxy can foresee makes them late.
	queued bool
}

// finish ends a key at that time.
func (e event) finish(k key, at span) key {
	if k = k.gone(); e.rule.tombstone == 0 {
		return k
	}
	k.ended, k.foretold = at, span{}
	for i, read := range k.latest {
		if read.stance == sinceEnd {
			k.latest[i].stance = beforeEnd
		}
	}
	return k
}

// delete is an end if there is a key. A user who cannot write the marker still logs out.
func (e event) delete(k key) keys {
	switch {
	case k.lapsed:
		return keys{k.gone(), e.finish(k, e.at)}
	case !k.exists():
		return keys{k}
	case e.powerless():
		return e.vanish(k)
	}
	return keys{e.finish(k, e.at)}
}

// revoke is delete by a command that does nothing else.
func (e event) revoke(k key) keys {
	k.latest[e.by.id].queued = false
	return e.delete(e.forget(k))
}

// mayReachLimit reports whether the key's deadline may be its max-life, and so an end.
func (e event) mayReachLimit(k key) bool {
	return e.rule.tombstone > 0 && e.rule.maxLife > 0 && e.rule.limit(k.born).mayPrecede(k.deadline)
}

// vanish removes a key behind its marker's back. An end that max-life was about to bring has been
// written ahead, and may still come.
func (e event) vanish(k key) keys {
	if !k.exists() || !e.mayReachLimit(k) {
		return keys{k.gone()}
	}
	awaited := k.gone()
	awaited.foretold = e.end(k)
	return keys{k.gone(), awaited}
}

// expire is the passing of a key's deadline, which is an end only if max-life gave it.
func (e event) expire(k key) keys {
	switch {
	case !e.mayReachLimit(k):
		return keys{k.gone()}
	case k.limited:
		return keys{e.finish(k, e.end(k)).seeing(endedByLimit)}
	}
	return keys{k.gone(), e.finish(k, e.end(k))}
}

// findMissing is find for a key that does not exist.
func (e event) findMissing(k key) (found keys) {
	if k.foretold == (span{}) || e.at.mayPrecede(k.foretold) {
		found = keys{k}
	}
	if k.foretold != (span{}) && k.foretold.mayPrecede(e.at) {
		found = append(found, e.finish(k, k.foretold))
	}
	return found
}

// anew is for a write that creates the key on purpose. It is never late, and lifts a tombstone.
func (e event) anew(k key) key {
	if k.exists() {
		return k
	}
	if stands, lapsed := e.tombstone(k); stands && !lapsed {
		k.saw |= lifted
	}
	if !e.rule.reuse { // there the end still tells who is late
		k.ended = span{}
	}
	return e.forget(k)
}

// tombstone returns whether the key may have one, and whether it may not.
func (e event) tombstone(k key) (stands, lapsed bool) {
	if k.ended == (span{}) {
		return false, true
	}
	until := k.ended.plus(e.rule.tombstone)
	return e.at.mayPrecede(until), until.mayPrecede(e.at)
}

// lateness returns whether a tombstone may stop a write that revives, and whether it may not.
func (e event) lateness(k key) (late, timely bool) {
	stands, lapsed := e.tombstone(k)
	read := k.latest[e.by.id]
	late = read.stance == beforeEnd || read.stance == unread && !k.exists() && !k.lapsed
	return stands && late, lapsed || !late || read.queued
}

// noteRead is what reuse=on makes of any look at a key that was before.
func (e event) noteRead(before key, after keys) (next keys) {
	if !e.rule.reuse {
		return after
	}
	for _, k := range after {
		r := &k.latest[e.by.id]
		*r = latestRead{sinceEnd, e.queued}
		// The marker is read just ahead of the key, and max-life may pass between the two.
		if next = append(next, k); !k.exists() && e.crosses(before) {
			r.stance = beforeEnd
			next = append(next, k)
		}
	}
	return next
}

// guarded returns what may come of c where a tombstone has a say in it.
func (c command) guarded(e event, k, j key) (all []outcome) {
	if !c.revives || e.rule.tombstone == 0 {
		return c.effect(e, c, k, j)
	}
	late, timely := e.lateness(k)
	for _, o := range c.effect(e, c, k, j) {
		for _, written := range o.k {
			changed := written.exists() && (written.value != k.value || c.script == persistScript && k.deadline != never)
			if timely || !changed && written.late == k.late {
				all = append(all, outcome{o.reply, keys{e.letThrough(k, written)}, o.j})
			}
			switch {
			case !late:
			case changed || written.late > k.late:
				all = append(all, outcome{o.reply, keys{e.undone(k)}, o.j})
			case written.exists(): // with nothing to undo, it may or may not be a use
				all = append(all, outcome{o.reply, keys{k}, o.j})
				if c.has("REPLACE") { // the same value, perhaps with another TTL
					all = append(all, outcome{o.reply, keys{e.undone(k)}, o.j})
				}
			}
		}
	}
	return e.refuseLate(k, all)
}

func (e event) undone(k key) key {
	if k.late++; k.exists() {
		return k.seeing(keptNewLife)
	}
	if e.at.mayPrecede(e.rule.limit(k.readers[e.by.id].born)) { // but for the tombstone, it had begun a new life
		k = e.doubt(k)
	}
	return k.seeing(keptEnded)
}

// letThrough notes why a write has brought an ended key back, if it has.
func (e event) letThrough(k, written key) key {
	if k.exists() || !written.exists() || k.ended == (span{}) {
		return written
	}
	if stands, _ := e.tombstone(k); stands {
		return written.seeing(reused)
	}
	written.ended = span{}
	return written.seeing(outlastedTombstone)
}

// refuseLate changes the replies for late-write=error. Each outcome has one state of the key.
func (e event) refuseLate(k key, all []outcome) []outcome {
	for i, o := range all {
		if e.rule.refusesLate && o.k[0].late > k.late {
			all[i].reply = "-ERR"
		}
	}
	return all
}
