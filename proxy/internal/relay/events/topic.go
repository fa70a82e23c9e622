package events

import "github.com/ttiproxy/ttiproxy/proxy/internal/resp"

// A Topic is a channel or a pattern.
type Topic struct {
	Name    string
	Pattern bool
}

// Topics returns those that a command subscribes to and that can hear events.
func Topics(args [][]byte) (topics []Topic) {
	pattern := resp.Is(args[0], "psubscribe")
	if !pattern && !resp.Is(args[0], "subscribe") {
		return nil
	}
	for _, name := range args[1:] {
		if hearsEvents(name, pattern) {
			topics = append(topics, Topic{string(name), pattern})
		}
	}
	return topics
}

func hearsEvents(name []byte, pattern bool) bool {
	if pattern {
		return mayStartWith(name, keyspacePrefix) || mayStartWith(name, keyeventPrefix)
	}
	_, isEvent := message{channel: name}.key()
	return isEvent
}

// mayStartWith is true if a match of the pattern can start with prefix. It takes any class
// for a *: a wrong yes costs only connections.
func mayStartWith(pattern []byte, prefix string) bool {
	for _, want := range []byte(prefix) {
		switch {
		case len(pattern) == 0:
			return false
		case pattern[0] == '*' || pattern[0] == '[':
			return true
		case pattern[0] == '\\' && len(pattern) > 1 && pattern[1] == want:
			pattern = pattern[2:]
		case pattern[0] == '?' || pattern[0] == want:
			pattern = pattern[1:]
		default:
			return false
		}
	}
	return true
}

// Subscribe returns the command that subscribes to t.
func (t Topic) Subscribe() []byte { return t.command("SUBSCRIBE") }

// Unsubscribe returns the command that undoes that.
func (t Topic) Unsubscribe() []byte { return t.command("UNSUBSCRIBE") }

func (t Topic) command(verb string) []byte {
	if t.Pattern {
		verb = "P" + verb
	}
	return resp.AppendCommand(nil, verb, t.Name)
}

// Source returns the subscription that has brought frame, if that is an event.
func Source(frame resp.Reply) (t Topic, isEvent bool) {
	m, _ := parseMessage(frame)
	if _, isEvent = m.key(); !isEvent {
		return t, false
	}
	if m.pattern != nil {
		return Topic{string(m.pattern), true}, true
	}
	return Topic{Name: string(m.channel)}, true
}

// A Ledger follows a client's topics by the confirmations that it gets, since only between
// those may it be sent an event. The zero value is empty.
type Ledger struct {
	confirmed map[Topic]bool
	expected  map[Topic]int // confirmations to come; a transaction may hold several
}

// Expect notes the topics of a command that is being sent or queued.
func (l *Ledger) Expect(topics []Topic) {
	if l.expected == nil {
		l.confirmed, l.expected = make(map[Topic]bool), make(map[Topic]int)
	}
	for _, t := range topics {
		l.expected[t]++
	}
}

// Abandon notes that the confirmations still expected will not come.
func (l *Ledger) Abandon() { clear(l.expected) }

// Confirm reads a run of replies to subscription commands. It returns the topics that
// were expected, and those that have ended.
func (l *Ledger) Confirm(run []byte) (begun, ended []Topic) {
	for frame, rest := resp.Cut(run); len(frame) > 0; frame, rest = resp.Cut(rest) {
		word, after := frame.Message()
		name, _ := cutText(after)
		switch t := (Topic{string(name), len(word) > 0 && word[0] == 'p'}); string(word) {
		case "subscribe", "psubscribe":
			if l.expected[t] > 0 {
				if l.expected[t]--; l.expected[t] == 0 {
					delete(l.expected, t)
				}
				l.confirmed[t], begun = true, append(begun, t)
			}
		case "unsubscribe", "punsubscribe":
			if l.confirmed[t] {
				delete(l.confirmed, t)
				ended = append(ended, t)
			}
		}
	}
	return begun, ended
}

// Hears reports whether the client is subscribed to t.
func (l *Ledger) Hears(t Topic) bool { return l.confirmed[t] }

// Needs reports whether it is, or is about to be.
func (l *Ledger) Needs(t Topic) bool { return l.confirmed[t] || l.expected[t] > 0 }

// Expecting reports whether a confirmation is still to come.
func (l *Ledger) Expecting() bool { return len(l.expected) > 0 }

// Empty reports whether no topic is needed.
func (l *Ledger) Empty() bool { return len(l.confirmed)+len(l.expected) == 0 }
