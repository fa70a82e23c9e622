package standalone

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

// eventFlags is a value of notify-keyspace-events. Bit i stands for eventLetters[i].
type eventFlags uint16

// eventLetters are in the order in which Redis prints them.
const eventLetters = "g$lshzxetdnKEm"

const (
	genericEvents eventFlags = 1 << iota
	stringEvents
	_ // lists
	setEvents
	hashEvents
	_ // sorted sets
	expiredEvents
	evictedEvents
	_ // streams
	_ // modules
	newKeyEvents
	keyspaceChannel
	keyeventChannel
	keyMissEvents

	allEvents = newKeyEvents - 1 // the letter A
)

// CheckEvents reports whether flags is a valid notify-keyspace-events.
func CheckEvents(flags string) error {
	_, err := parseEvents(flags)
	return err
}

func parseEvents(letters string) (flags eventFlags, err error) {
	for _, letter := range letters {
		switch i := strings.IndexRune(eventLetters, letter); {
		case letter == 'A':
			flags |= allEvents
		case i >= 0:
			flags |= 1 << i
		default:
			return 0, errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.") //nolint:staticcheck // Redis's wording
		}
	}
	return flags, nil
}

func (f eventFlags) String() string {
	var letters []byte
	if f&allEvents == allEvents {
		letters, f = append(letters, 'A'), f&^allEvents
	}
	for i := range len(eventLetters) {
		if f&(1<<i) != 0 {
			letters = append(letters, eventLetters[i])
		}
	}
	return string(letters)
}

// changed reports a change that the running command made to a key of its database.
func (s *session) changed(class eventFlags, event string, key []byte) {
	s.changedIn(s.conn.DB, class, event, key)
}

func (s *session) changedIn(db int, class eventFlags, event string, key []byte) {
	if s.srv.call.Changed = true; s.srv.call.isLate(db, key) {
		return
	}
	s.srv.touched(db, key, s)
	s.srv.noteChange(db, key, event)
	s.announceBirth(db, key)
	s.srv.notify(class, event, db, key)
}

// shrunk is changed for a hash or set that may have gone with its last element.
func (s *session) shrunk(class eventFlags, event string, key []byte, emptied bool) {
	if s.changed(class, event, key); emptied {
		s.srv.notify(genericEvents, "del", s.conn.DB, key)
	}
}

// removed reports an expired or evicted key. It must not call the store.
func (srv *server) removed(db int, key []byte, cause keyspace.Cause) {
	class := expiredEvents
	if cause == keyspace.Evicted {
		class = evictedEvents
		srv.evicted++
	} else {
		srv.expired++
		srv.noteExpiry(db, key)
	}
	srv.touched(db, key, nil)
	srv.notify(class, cause.String(), db, key)
}

// touched tells those who watch or track a key that it changed. by may be nil.
func (srv *server) touched(db int, key []byte, by *session) {
	if len(srv.watchers[db]) > 0 {
		spoil(srv.watchers[db][string(key)])
	}
	if len(srv.tracker.clients) > 0 {
		srv.invalidate(key, by)
	}
}

// notify publishes a keyspace event, if it is of a class that is wanted.
func (srv *server) notify(class eventFlags, event string, db int, key []byte) {
	if srv.events&class == 0 || len(srv.topics[channel])+len(srv.topics[pattern]) == 0 {
		return
	}
	if srv.events&keyspaceChannel != 0 {
		srv.deliver(channel, append(fmt.Appendf(nil, "__keyspace@%d__:", db), key...), []byte(event))
	}
	if srv.events&keyeventChannel != 0 {
		srv.deliver(channel, fmt.Appendf(nil, "__keyevent@%d__:%s", db, event), key)
	}
}

// findUnborn notes the keys that are new if the command writes them. To Redis, so
// is one that RENAME or COPY replaces.
func (s *session) findUnborn(spec *command.Spec, args [][]byte) {
	c := &s.srv.call
	for _, effect := range c.effects {
		db, key := s.dbOf(&effect), args[effect.Key]
		if effect.Action != command.Write || db >= keyspace.Databases {
			continue
		}
		if _, found := s.srv.store.DB(db).Peek(key); !found || effect.Inherits || spec.Name == "copy" {
			if c.unborn == nil {
				c.unborn = make(map[dbKey]bool)
			}
			c.unborn[dbKey{db, string(key)}] = true
		}
	}
}

func (s *session) announceBirth(db int, key []byte) {
	if unborn := s.srv.call.unborn; len(unborn) > 0 && unborn[dbKey{db, string(key)}] {
		delete(unborn, dbKey{db, string(key)})
		s.srv.notify(newKeyEvents, "new", db, key)
	}
}
