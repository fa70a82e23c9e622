package model

import (
	"fmt"
	"strconv"
	"strings"
)

func number(yes bool) string {
	if yes {
		return "1"
	}
	return "0"
}

// shown returns the reply to a read of k.
func (c command) shown(k key) string {
	switch {
	case c.on == hashShape && k.exists():
		return "[f " + k.value + "]"
	case c.on == setShape && k.exists():
		return "[m]"
	case c.on == hashShape, c.on == setShape:
		return "[]"
	case k.exists():
		return k.value
	}
	return "nil"
}

func read(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: c.shown(k), k: e.read(k)}}
}

func readBoth(e event, c command, k, j key) []outcome {
	return []outcome{{fmt.Sprintf("[%s %s]", c.shown(k), c.shown(j)), e.read(k), e.read(j)}}
}

func peek(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: c.shown(k), k: keys{e.glimpse(k)}}}
}

func exists(e event, _ command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: keys{e.glimpse(k)}}}
}

func beginWatch(e event, _ command, k, _ key) []outcome {
	if k.watch = (watch{}); !k.exists() {
		return []outcome{{reply: "OK", k: keys{e.doubt(k)}}}
	}
	return []outcome{{reply: "OK", k: e.use(e.glimpse(k))}}
}

func remove(e event, _ command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: e.revoke(k)}}
}

func take(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: c.shown(k), k: e.revoke(k)}}
}

// empty removes the last element, which is no end.
func empty(e event, _ command, k, _ key) []outcome {
	return []outcome{{reply: number(k.exists()), k: keys{e.doubt(e.learn(k)).gone()}}}
}

func swap(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: c.shown(k), k: e.store(k, c.value).then(e.overwrite)}}
}

func increment(e event, _ command, k, _ key) []outcome {
	n, _ := strconv.Atoi(k.value)
	return []outcome{{reply: strconv.Itoa(n + 1), k: e.edit(k, strconv.Itoa(n+1))}}
}

func transfer(e event, _ command, k, j key) []outcome {
	source := keys{e.doubt(e.learn(j)).gone()}
	if !j.exists() {
		return []outcome{{"0", e.fail(k), source}}
	}
	return []outcome{{"1", e.edit(e.anew(k), j.value), source}}
}

func set(e event, c command, k, _ key) []outcome {
	if c.has("NX") && k.exists() || c.has("XX") && !k.exists() {
		return []outcome{{reply: "nil", k: e.refuse(k)}}
	}
	if c.has("NX") {
		k = e.anew(k)
	}
	settle := e.overwrite
	switch {
	case c.states():
		settle = e.state(c.stated)
	case c.has("KEEPTTL"):
		settle = e.use
	}
	return []outcome{{reply: "OK", k: e.store(k, c.value).then(settle)}}
}

func setIfMissing(e event, c command, k, _ key) []outcome {
	if k.exists() {
		return []outcome{{reply: "0", k: e.refuse(k)}}
	}
	return []outcome{{reply: "1", k: e.store(e.anew(k), c.value).then(e.overwrite)}}
}

func setBothIfMissing(e event, c command, k, j key) []outcome {
	if k.exists() || j.exists() {
		return []outcome{{"0", e.refuse(k), e.refuse(j)}}
	}
	return []outcome{{"1", e.store(e.anew(k), c.value).then(e.overwrite), e.store(e.anew(j), c.value).then(e.overwrite)}}
}

func setField(e event, c command, k, _ key) []outcome {
	return []outcome{{reply: number(!k.exists()), k: e.edit(k, c.value)}}
}

func setFieldIfMissing(e event, c command, k, j key) []outcome {
	if k.exists() {
		return []outcome{{reply: "0", k: e.refuse(k)}}
	}
	return setField(e, c, k, j)
}

func expire(e event, c command, k, _ key) (all []outcome) {
	if !k.exists() {
		return []outcome{{reply: "0", k: keys{e.doubt(k)}}}
	}
	applies, fails := c.condition(e, k)
	if applies {
		all = append(all, outcome{reply: "1", k: e.state(c.stated)(k)})
	}
	if fails {
		all = append(all, outcome{reply: "0", k: e.refuse(k)})
	}
	if fails && c.restatesWithinBand(e, k) {
		all = append(all, outcome{reply: "0", k: e.renew(k)})
	}
	return all
}

// restatesWithinBand reports whether c compares a fixed rule's window with a key that has about
// as much left. What follows the command cannot tell from such a TTL whether it applied.
func (c command) restatesWithinBand(e event, k key) bool {
	idle := e.rule.idle
	return e.rule.fixed() && (c.has("GT") || c.has("LT")) && c.stated.time >= idle &&
		e.at.plus(idle-min(idle/100, second)).mayPrecede(k.deadline)
}

// condition returns whether the option of an EXPIRE may hold, and whether it may not.
func (c command) condition(e event, k key) (applies, fails bool) {
	deadline := c.stated.deadline(e.at)
	// A TTL that only max-life gave is none to NX. To the other options it may be either.
	stated := k.deadline != never && k.giver != byLimit
	none := k.deadline == never || k.giver != byApplication
	switch {
	case c.has("NX"):
		return none, stated
	case c.has("XX"):
		return k.deadline != never, none
	case c.has("GT"):
		return k.deadline.mayPrecede(deadline), none || deadline.mayPrecede(k.deadline)
	case c.has("LT"):
		return none || deadline.mayPrecede(k.deadline), k.deadline.mayPrecede(deadline)
	}
	return true, false
}

func persist(e event, _ command, k, _ key) []outcome {
	switch {
	case !k.exists():
		return []outcome{{reply: "0", k: keys{e.doubt(k)}}}
	case e.rule.fixed() || k.deadline == never:
		return []outcome{{reply: "0", k: keys{k}}}
	case k.giver != byApplication:
		return []outcome{{reply: "1", k: e.persist(k)}, {reply: "0", k: keys{k}}}
	}
	return []outcome{{reply: "1", k: e.persist(k)}}
}

func readAndState(e event, c command, k, _ key) []outcome {
	settle := e.persist
	if c.states() {
		settle = e.state(c.stated)
	}
	return []outcome{{reply: c.shown(k), k: keys{e.learn(k)}.then(settle)}}
}

func rename(e event, c command, k, j key) []outcome {
	done := "OK"
	if strings.HasPrefix(c.text, "RENAMENX") {
		done = "1"
	}
	switch {
	case !j.exists() && done == "OK":
		return []outcome{{"-ERR", e.fail(k), e.refuse(j)}}
	case !j.exists():
		return []outcome{{"-ERR", e.refuse(k), e.refuse(j)}}
	case done == "1" && k.exists():
		return []outcome{{"0", e.refuse(k), e.refuse(j)}}
	}
	target := e.store(e.anew(k), j.value).then(func(k key) keys { return e.renew(e.inherit(k, j)) })
	return []outcome{{done, target, e.delete(e.doubt(j))}}
}

func duplicate(e event, c command, k, j key) (all []outcome) {
	if !j.exists() && c.has("REPLACE") {
		return []outcome{{"0", e.fail(k), e.refuse(j)}}
	}
	if !j.exists() {
		return []outcome{{"0", e.refuse(k), e.refuse(j)}}
	}
	if j = e.glimpse(j); k.exists() && !c.has("REPLACE") {
		return []outcome{{"0", e.refuse(k), append(e.use(j), j)}} // reading the source is a use, whatever the reply
	}
	if !c.has("REPLACE") { // with which it is a write like any other, as its source stays
		k = e.anew(k)
	}
	for _, source := range e.use(j) {
		target := e.store(k, j.value).then(func(k key) keys { return e.renew(e.receive(k, source)) })
		all = append(all, outcome{"1", target, keys{source}})
	}
	return all
}
