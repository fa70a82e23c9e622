package standalone

import (
	"strconv"

	"github.com/tidwall/redcon"
	"go.uber.org/zap"

	"github.com/ttiproxy/ttiproxy/keyspace"
)

// chunkSize is how much of a reply is gathered before it is handed to the
// client. The output limit is checked at each chunk, so no reply, however long
// it would be, takes more memory than the limit and one value.
const chunkSize = 64 << 10

// output is the state of a session's replies.
type output struct {
	out     []byte // the part of the current reply that the client has yet to get
	spilled bool   // the client has got the start of it
	held    []byte // pushes that wait for the end of it

	gone bool // the connection was aborted

	overSoftSince int64
}

func (s *session) beginReply() {
	s.out, s.srv.current = s.srv.buffer[:0], s
	s.conn.BeginCommand()
}

func (s *session) endReply() {
	s.spill()
	if len(s.held) > 0 {
		s.write(s.held)
		s.held = nil
	}
	if cap(s.out) <= 4*chunkSize {
		s.srv.buffer = s.out
	}
	s.out, s.spilled, s.srv.current = nil, false, nil
}

func (s *session) spill() {
	if !s.conn.Muted() && len(s.out) > 0 {
		s.write(s.out)
	}
	s.out, s.spilled = s.out[:0], true
}

// unheard reports whether the rest of the current reply would go nowhere.
func (s *session) unheard() bool { return s.conn.Muted() || s.gone }

// write hands bytes to the client, unless it is too far behind.
func (s *session) write(p []byte) {
	if s.admits(0) {
		s.client.Write(p)
	}
}

// push sends a message that is no reply, and never in the middle of one.
func (s *session) push(message []byte) {
	switch {
	case s.spilled:
		s.pushAfterReply(message)
	case s.admits(len(message)):
		s.client.Write(message)
	}
}

// pushAfterReply is push for a message that must not overtake the current reply.
func (s *session) pushAfterReply(message []byte) {
	switch {
	case !s.admits(len(s.held) + len(message)):
	case s.srv.current == s:
		s.held = append(s.held, message...)
	default:
		s.client.Write(message)
	}
}

// admits reports whether the client's backlog, with extra bytes, is within its
// limit. If not, it cuts the client off.
func (s *session) admits(extra int) bool {
	if s.gone {
		return false
	}
	limit := &s.srv.limits[s.class()]
	backlog := int64(s.client.Buffered() + extra)
	exceeded := limit.hard > 0 && backlog >= limit.hard
	switch {
	case limit.soft == 0 || backlog < limit.soft:
		s.overSoftSince = 0
	case s.overSoftSince == 0:
		s.overSoftSince = s.srv.env.Now()
	case (s.srv.env.Now()-s.overSoftSince)/1000 > limit.softSeconds:
		exceeded = true
	}
	if exceeded {
		remote, _ := s.client.Addrs()
		s.srv.env.Log.Warn("closed a client that passed client-output-buffer-limit",
			zap.String("client", remote), zap.Int64("bytes", backlog))
		s.abort()
	}
	return !exceeded
}

// The methods that add to a reply return a nil error, so that a handler can end
// with one. Those that start an aggregate return nothing.

func (s *session) ok() error { return s.status("OK") }

func (s *session) status(text string) error {
	s.addStatus(text)
	return nil
}

func (s *session) integer(n int64) error {
	s.out = redcon.AppendInt(s.out, n)
	return nil
}

func (s *session) count(n int) error { return s.integer(int64(n)) }

func (s *session) flag(yes bool) error { return s.integer(bitOf(yes)) }

func bitOf(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

func (s *session) null() error {
	s.out = s.conn.Protocol.AppendNull(s.out)
	return nil
}

func (s *session) bulk(value []byte) error {
	s.addBulk(value)
	return nil
}

func (s *session) bulkOrNull(value []byte, present bool) error {
	s.addOptional(value, present)
	return nil
}

// value answers with a string key's value, or null.
func (s *session) value(e keyspace.Entry) error {
	return s.bulkOrNull(e.Value(), e.Type() == keyspace.String)
}

func (s *session) text(text []byte) error {
	s.out = s.conn.Protocol.AppendText(s.out, text)
	return nil
}

func (s *session) bulks(values [][]byte) error {
	s.beginArray(len(values))
	s.addBulks(values)
	return nil
}

func (s *session) beginArray(n int) { s.out = redcon.AppendArray(s.out, n) }
func (s *session) beginMap(n int)   { s.out = s.conn.Protocol.AppendMap(s.out, n) }
func (s *session) beginSet(n int)   { s.out = s.conn.Protocol.AppendSet(s.out, n) }

func (s *session) addStatus(text string) { s.out = redcon.AppendString(s.out, text) }
func (s *session) addInt(n int)          { s.out = redcon.AppendInt(s.out, int64(n)) }
func (s *session) addString(text string) { s.out = redcon.AppendBulkString(s.out, text) }

func (s *session) addOptional(value []byte, present bool) {
	if present {
		s.addBulk(value)
	} else {
		s.out = s.conn.Protocol.AppendNull(s.out)
	}
}

func (s *session) addBulks(values [][]byte) {
	for _, value := range values {
		s.addBulk(value)
	}
}

func (s *session) addBulk(value []byte) {
	if len(value) < 3*chunkSize { // copying it costs less than sending its header and its end apart
		if s.out = redcon.AppendBulk(s.out, value); len(s.out) >= chunkSize {
			s.spill()
		}
		return
	}
	// A large value goes straight from the store to the client, and whole.
	s.out = append(strconv.AppendInt(append(s.out, '$'), int64(len(value)), 10), "\r\n"...)
	if s.spill(); !s.unheard() {
		s.client.Write(value)
		s.client.Write([]byte("\r\n"))
	}
}
