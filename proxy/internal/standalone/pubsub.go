package standalone

import (
	"maps"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A topicKind is one of the three kinds of thing that a client can subscribe to.
type topicKind uint8

const (
	channel topicKind = iota
	pattern
	shard
	topicKinds
)

// word returns a word of the protocol, such as "message", for this kind.
func (k topicKind) word(base string) string { return [...]string{"", "p", "s"}[k] + base }

func (s *session) subscribed() bool {
	return len(s.topics[channel])+len(s.topics[pattern])+len(s.topics[shard]) > 0
}

// onlyListens reports whether replies could not be told from messages.
func (s *session) onlyListens() bool { return s.conn.Protocol == resp.RESP2 && s.subscribed() }

func subscribe(kind topicKind) handler {
	return func(s *session, args [][]byte) error {
		if s.topics[kind] == nil {
			s.topics[kind] = make(map[string]struct{})
		}
		for _, word := range args[1:] {
			name := string(word)
			s.topics[kind][name] = struct{}{}
			s.srv.topics[kind].add(name, s)
			s.confirm(kind, "subscribe", word, true)
		}
		return nil
	}
}

func unsubscribe(kind topicKind) handler {
	return func(s *session, args [][]byte) error {
		names := args[1:]
		if len(names) == 0 {
			names = sortedNames(s.topics[kind], matchAll)
		}
		if len(names) == 0 {
			s.confirm(kind, "unsubscribe", nil, false)
		}
		for _, name := range names {
			s.leave(kind, string(name))
			s.confirm(kind, "unsubscribe", name, true)
		}
		return nil
	}
}

func sortedNames[V any](set map[string]V, glob []byte) (names [][]byte) {
	for _, name := range slices.Sorted(maps.Keys(set)) {
		if ttipolicy.Match(glob, []byte(name)) {
			names = append(names, []byte(name))
		}
	}
	return names
}

func (s *session) leave(kind topicKind, name string) {
	delete(s.topics[kind], name)
	s.srv.topics[kind].remove(name, s)
}

// confirm acknowledges a change of subscription, whatever CLIENT REPLY says.
func (s *session) confirm(kind topicKind, verb string, name []byte, named bool) {
	count := len(s.topics[shard])
	if kind != shard {
		count = len(s.topics[channel]) + len(s.topics[pattern])
	}
	start := len(s.out)
	s.out = redcon.AppendBulkString(s.conn.Protocol.AppendPush(s.out, 3), kind.word(verb))
	if named {
		s.out = redcon.AppendBulk(s.out, name)
	} else {
		s.out = s.conn.Protocol.AppendNull(s.out)
	}
	if s.addInt(count); s.conn.Muted() {
		s.write(s.out[start:])
	}
}

func publish(kind topicKind) handler {
	return func(s *session, args [][]byte) error { return s.count(s.srv.deliver(kind, args[1], args[2])) }
}

// deliver sends a message to a channel or shard channel, and returns to how many.
func (srv *server) deliver(kind topicKind, name, payload []byte) int {
	receivers := broadcast(srv.topics[kind][string(name)], kind, name, payload)
	if kind == channel {
		for glob, subscribers := range srv.topics[pattern] {
			if ttipolicy.Match([]byte(glob), name) {
				receivers += broadcast(subscribers, pattern, []byte(glob), name, payload)
			}
		}
	}
	return receivers
}

func broadcast(subscribers map[*session]struct{}, kind topicKind, words ...[]byte) int {
	if len(subscribers) == 0 {
		return 0
	}
	message := redcon.AppendBulkString(redcon.AppendArray(nil, 1+len(words)), kind.word("message"))
	for _, word := range words {
		message = redcon.AppendBulk(message, word)
	}
	for s := range subscribers {
		// The protocols differ in the first byte alone, so all share one encoding.
		if message[0] = '*'; s.conn.Protocol == resp.RESP3 {
			message[0] = '>'
		}
		s.push(message)
	}
	return len(subscribers)
}

func listTopics(kind topicKind) handler {
	return func(s *session, args [][]byte) error {
		switch len(args) {
		case 2:
			return s.bulks(sortedNames(s.srv.topics[kind], matchAll))
		case 3:
			return s.bulks(sortedNames(s.srv.topics[kind], args[2]))
		}
		return errSubcommandSyntax(args)
	}
}

func countSubscribers(kind topicKind) handler {
	return func(s *session, args [][]byte) error {
		s.beginArray(2 * len(args[2:]))
		for _, name := range args[2:] {
			s.addBulk(name)
			s.addInt(len(s.srv.topics[kind][string(name)]))
		}
		return nil
	}
}

func countPatterns(s *session, _ [][]byte) error { return s.count(len(s.srv.topics[pattern])) }
