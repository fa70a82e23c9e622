package model

import "fmt"

// A key is one state that a key could be in.
type key struct {
	life
	ending
	proxies [proxies]trust
	readers [clients]reading
	saw     sights // in the current step
	late    int    // writes in the current step
}

// A life is what ends with the key.
type life struct {
	value    string // empty if there is no key
	born     span
	window   millis // under auto; 0 if it has none
	deadline span
	giver    giver
	limited  bool // max-life has surely cut the deadline short
	firm     bool // it is below deadline-below, so no use moves it
	watch    watch
	// lapsed says that the key ended within the current command, which found it missing
	// but may still hand its birth and window on.
	lapsed bool
}

// A giver is where the deadline of an auto key without a window came from.
type giver uint8

const (
	byApplication giver = iota
	byLimit
	byEither // a record cannot tell
)

// A trust is how long one proxy may rely on its last renewal of a key.
type trust struct {
	until millis
	// misplacedUntil is the same for a key that has been shortened elsewhere since.
	misplacedUntil millis
}

// A reading is what makes one connection's write late: the life that it has read.
type reading struct {
	found  bool
	born   span
	lapses span // after which a write is no longer taken for a save of it
	// doubtful says that the rules leave open whether the reading still counts.
	doubtful bool
}

// A watch is what has happened to a key since WATCH.
type watch struct {
	shortened bool
	debt      debt
	read      millis // no later than the read that is owed a renewal
}

// A debt says whether the end of a WATCH renews the key.
type debt uint8

const (
	notOwed debt = iota
	owed
	perhapsOwed
)

func (k key) exists() bool { return k.value != "" }

func (k key) gone() key {
	k.life = life{}
	return k
}

func (k key) seeing(s sights) key {
	k.saw |= s
	return k
}

// doubted returns k with every connection's reading in doubt.
func (k key) doubted() key {
	for i := range k.readers {
		k.readers[i].doubtful = k.readers[i].found
	}
	return k
}

func (k key) describe(start millis) string {
	text := "no key"
	if k.exists() {
		text = fmt.Sprintf("%s born %s window %d deadline %s", k.value, k.born.since(start), k.window, k.deadline.since(start))
	}
	if k.firm {
		text += " firm"
	}
	if k.ended != (span{}) {
		text += "; ended " + k.ended.since(start)
	}
	for id, read := range k.readers {
		if read.found && !read.doubtful && !k.exists() {
			text += fmt.Sprintf("; %s has read the one born %s", clientName(id), read.born.since(start))
		}
	}
	return text
}

// keys are alternatives.
type keys []key

// then returns all that f can make of any of ks. It leaves a missing key as it is.
func (ks keys) then(f func(key) keys) (next keys) {
	for _, k := range ks {
		if k.exists() {
			next = append(next, f(k)...)
		} else {
			next = append(next, k)
		}
	}
	return next
}

// sights are the turns in a key's life that a run must come across.
type sights uint16

const (
	slid sights = 1 << iota
	idledOut
	reachedLimit
	overLoweredLimit
	wroteLate
	crossed
	refused

	// Those from here on need the rules for login stores.
	keptEnded
	keptNewLife
	reused
	lifted
	outlastedTombstone
	endedByLimit
	heldFirm
	raisedTTL
)

var sightNames = map[sights]string{
	slid:             "a key in use outlives its window",
	idledOut:         "a key idles out",
	reachedLimit:     "a key reaches its max-life",
	overLoweredLimit: "a key is past a lowered max-life",
	wroteLate:        "a write is late",
	crossed:          "a script runs past its key's deadline",
	refused:          "a conditional write is refused",

	keptEnded:          "a tombstone stops a write",
	keptNewLife:        "a late write leaves a new login as it is",
	reused:             "a write after a miss passes a tombstone",
	lifted:             "a tombstone is lifted",
	outlastedTombstone: "a write comes after a tombstone's time",
	endedByLimit:       "max-life leaves a tombstone",
	heldFirm:           "a use leaves a short TTL as it is",
	raisedTTL:          "a TTL is raised to min-ttl",
}
