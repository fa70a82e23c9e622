package standalone

import (
	"math"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A timeForm is a way to write a deadline.
type timeForm struct {
	unit     int64 // in milliseconds
	absolute bool
}

var (
	inSeconds = timeForm{1000, false}
	inMillis  = timeForm{1, false}
	atSeconds = timeForm{1000, true}
	atMillis  = timeForm{1, true}
)

// timeOption returns the form that an option of SET names, or the zero form.
func timeOption(word []byte) timeForm {
	switch {
	case resp.Is(word, "ex"):
		return inSeconds
	case resp.Is(word, "px"):
		return inMillis
	case resp.Is(word, "exat"):
		return atSeconds
	case resp.Is(word, "pxat"):
		return atMillis
	}
	return timeForm{}
}

// deadline reads a time, of which the command accepts least or more.
func (s *session) deadline(form timeForm, word []byte, least int64) (int64, error) {
	n, err := parseInt(word)
	if err != nil {
		return 0, err
	}
	if n >= least && n <= math.MaxInt64/form.unit {
		if form.absolute {
			return s.srv.wall.toSteady(n * form.unit), nil
		}
		if deadline, ok := add(s.now, n*form.unit); ok {
			return deadline, nil
		}
	}
	return 0, failf("ERR invalid expire time in '%s' command", s.srv.call.spec.Name)
}

// positiveDeadline reads the time of SET or a relative, if one is stated.
func (s *session) positiveDeadline(form timeForm, word []byte) (int64, error) {
	if form == (timeForm{}) {
		return keyspace.NoDeadline, nil
	}
	return s.deadline(form, word, 1)
}

// setDeadline deletes the key if the deadline has come.
func (s *session) setDeadline(key []byte, e keyspace.Entry, deadline int64) {
	s.srv.call.Stated = true
	if e.ExpireAt(deadline) {
		s.changed(genericEvents, "expire", key)
	} else {
		s.changed(genericEvents, "del", key)
	}
}

func (s *session) removeDeadline(key []byte, e keyspace.Entry) bool {
	s.srv.call.Stated = true
	had := e.Persist()
	if had {
		s.changed(genericEvents, "persist", key)
	}
	return had
}

// expireOptions are the conditions of EXPIRE.
type expireOptions struct{ nx, xx, gt, lt bool }

func parseExpireOptions(words [][]byte) (o expireOptions, err error) {
	for _, word := range words {
		switch {
		case resp.Is(word, "nx"):
			o.nx = true
		case resp.Is(word, "xx"):
			o.xx = true
		case resp.Is(word, "gt"):
			o.gt = true
		case resp.Is(word, "lt"):
			o.lt = true
		default:
			return o, failf("ERR Unsupported option %s", backend.Echo(word, len(word)))
		}
	}
	switch {
	case o.nx && (o.xx || o.gt || o.lt):
		err = failure("ERR NX and XX, GT or LT options at the same time are not compatible")
	case o.gt && o.lt:
		err = failure("ERR GT and LT options at the same time are not compatible")
	}
	return o, err
}

// allow takes no deadline for the latest of all.
func (o expireOptions) allow(current, next int64) bool {
	if current == keyspace.NoDeadline {
		return !o.xx && !o.gt
	}
	return !o.nx && (!o.gt || next > current) && (!o.lt || next < current)
}

func expire(form timeForm) handler {
	return func(s *session, args [][]byte) error {
		o, err := parseExpireOptions(args[3:])
		if err != nil {
			return err
		}
		deadline, err := s.deadline(form, args[2], math.MinInt64/form.unit)
		if err != nil {
			return err
		}
		e, found := s.db.Find(args[1], keyspace.Touch)
		current := e.Deadline()
		if s.srv.call.unstated {
			current = keyspace.NoDeadline
		}
		if !found || !o.allow(current, deadline) {
			return s.flag(false)
		}
		s.setDeadline(args[1], e, deadline)
		return s.flag(true)
	}
}

func persist(s *session, args [][]byte) error {
	e, found := s.db.Find(args[1], keyspace.Touch)
	return s.flag(found && !s.refusesPersist() && s.removeDeadline(args[1], e))
}

// timeLeft serves TTL, PTTL, EXPIRETIME and PEXPIRETIME.
func timeLeft(form timeForm) handler {
	return func(s *session, args [][]byte) error { return s.integer(s.timeOf(s.inspect(args[1]), form)) }
}

func (s *session) timeOf(e keyspace.Entry, form timeForm) int64 {
	deadline := e.Deadline()
	switch {
	case !exists(e):
		return resp.NoKey
	case deadline == keyspace.NoDeadline:
		return resp.NoTTL
	case form.absolute:
		deadline = s.srv.wall.toWall(deadline)
	default:
		deadline = max(deadline-s.now, 0)
	}
	return int64((uint64(deadline) + uint64(form.unit/2)) / uint64(form.unit))
}
