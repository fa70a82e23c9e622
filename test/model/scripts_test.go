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

func runRename(e event, _ command, k, j key) []outcome {
	if !j.exists() {
		return []outcome{{"0", keys{e.doubt(k)}.then(e.use), keys{e.doubt(j)}}}
	}
	target := e.store(e.anew(k), j.value).then(func(k key) (next keys) {
		// Under auto the TTL was set inside a script, so the key may have either window or none.
		moved := e.inherit(k, j)
		for _, window := range []millis{moved.window, k.window, 0} {
			moved.window = window
			next = append(next, e.renew(moved)...)
		}
		return next
	})
	return []outcome{{"1", target, keys{e.doubt(j.gone())}}}
}
