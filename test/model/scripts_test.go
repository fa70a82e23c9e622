package model

// Each script replies whether its first key was there, which tells on which side of the
// deadline it began.
const (
	begin  = "local found = redis.call('EXISTS', KEYS[1]) "
	write  = "redis.call('SET', KEYS[1], ARGV[1]) "
	finish = "return found"

	setScript      = begin + write + finish
	recreateScript = begin + "redis.call('DEL', KEYS[1]) " + write + finish
	persistScript  = begin + "redis.call('PERSIST', KEYS[1]) " + finish
	deleteScript   = begin + "redis.call('DEL', KEYS[1]) " + finish
	stateScript    = begin + "redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) " + finish
	renameScript   = begin + "if found == 1 then redis.call('RENAME', KEYS[1], KEYS[2]) end " + finish
	// On some servers TIME stands still within a script, so the loop has an end of its own.
	slowScript = begin + write +
		"for i = 1, 30000 do local t = redis.call('TIME') if t[1] * 1000 + t[2] / 1000 > ARGV[2] + 0 then break end end " + finish
)

// runSet also serves a script that deletes the key first: a proxy cannot see that.
func runSet(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: e.store(k, c.value).then(e.overwrite)}}
}

func runSlowly(e event, c command, k, j key) []outcome {
	if k.exists() && e.end(k).to < min(c.stated.time, e.at.to) {
		k.saw |= crossed
	}
	return runSet(e, c, k, j)
}

func runPersist(e event, _ command, k, _ key) []outcome {
	if !k.exists() {
		return []outcome{{reply: "0", k: keys{e.doubt(k)}}}
	}
	return []outcome{{reply: "1", k: e.overwrite(k)}}
}

func runDelete(e event, _ command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: e.delete(e.doubt(k))}}
}

// drift is by how much a script must move a deadline to be surely seen to state a TTL.
const drift = second

// runState sets a TTL. That is no window, but min-ttl and deadline-below apply to it.
func runState(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: e.store(k, c.value).then(func(k key) (next keys) {
		deadline := c.stated.deadline(e.at)
		stated := e.stand(k, deadline)
		stated.firm = c.stated.time < e.rule.deadlineBelow
		if next = e.renew(stated); deadline.overlaps(span{k.deadline.from - drift, k.deadline.to + drift}) {
			if !k.firm {
				k.deadline = deadline
			}
			next = append(next, e.renew(k)...)
		}
		return next
	})}}
}

func runRename(e event, _ command, k, j key) []outcome {
	if !j.exists() {
		return []outcome{{"0", keys{e.doubt(k)}.then(e.use), keys{e.doubt(j)}}}
	}
	target := e.store(e.anew(k), j.value).then(func(k key) (next keys) {
		// Under auto the TTL was set inside a script, so the key may have either window or none.
		// The source's short deadline is not seen to be one, and the target's may stand.
		j.firm = false
		moved := e.inherit(k, j)
		for _, window := range []millis{moved.window, k.window, 0} {
			moved.window = window
			next = append(next, e.renew(moved)...)
		}
		if k.firm {
			moved.deadline, moved.firm = k.deadline, true
			next = append(next, e.capped(moved))
		}
		return next
	})
	for _, moved := range target {
		moved.ended = k.ended // it goes through a tombstone, but need not lift it
		target = append(target, moved)
	}
	return []outcome{{"1", target, e.delete(e.doubt(j))}}
}
