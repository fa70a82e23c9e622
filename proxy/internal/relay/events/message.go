// Package events decides what a client hears of keyspace events and invalidations: none of
// the proxy's own keys, and in a Cluster each event once.
//
// A Cluster carries a published message to every node, but an event stays on the node that
// has the key. So a subscription that can hear events is repeated on the other primaries,
// and of what those send only the events count.
package events

import (
	"bytes"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// The channels of events start with one of these, a database and "__:".
const (
	keyspacePrefix = "__keyspace@" // the key follows
	keyeventPrefix = "__keyevent@" // the key is the payload
)

// invalidations is the channel on which a RESP2 client gets them.
const invalidations = "__redis__:invalidate"

// A message is a frame that a subscription has brought.
type message struct {
	pattern []byte // nil unless it is a pmessage
	channel []byte
	payload resp.Reply
}

func parseMessage(frame resp.Reply) (m message, ok bool) {
	word, rest := frame.Message()
	if string(word) == "pmessage" {
		m.pattern, rest = cutText(rest)
	} else if string(word) != "message" {
		return m, false
	}
	m.channel, m.payload = cutText(rest)
	return m, true
}

func cutText(run []byte) (text, rest []byte) {
	first, rest := resp.Cut(run)
	return first.Text(), rest
}

// key returns the key that m is an event of.
func (m message) key() (key []byte, isEvent bool) {
	if key, ok := cutChannel(m.channel, keyspacePrefix); ok {
		return key, true
	}
	_, ok := cutChannel(m.channel, keyeventPrefix)
	return m.payload.Text(), ok
}

func cutChannel(channel []byte, prefix string) (rest []byte, ok bool) {
	db, ok := bytes.CutPrefix(channel, []byte(prefix))
	if !ok {
		return nil, false
	}
	after := bytes.TrimLeft(db, "0123456789")
	rest, ok = bytes.CutPrefix(after, []byte("__:"))
	return rest, ok && len(after) < len(db)
}

// Hide takes records and markers out of a run of whole frames that Redis has sent unasked.
// The run itself is not changed.
func Hide(run []byte) []byte {
	if !record.MayName(run) {
		return run
	}
	var shown []byte
	for frame, rest := resp.Cut(run); len(frame) > 0; frame, rest = resp.Cut(rest) {
		shown = append(shown, hide(frame)...)
	}
	return shown
}

func hide(frame resp.Reply) resp.Reply {
	if word, keys := frame.Message(); string(word) == "invalidate" {
		return hideKeys(frame, keys)
	}
	m, ok := parseMessage(frame)
	if key, isEvent := m.key(); isEvent && ours(key) {
		return nil
	}
	if ok && string(m.channel) == invalidations {
		return hideKeys(frame, m.payload)
	}
	return frame
}

// hideKeys takes ours out of the array that ends an invalidation. There is none after a
// flush, nor in what a client has published on that channel.
func hideKeys(frame, keys resp.Reply) resp.Reply {
	n, run, _ := keys.Elements()
	var kept []byte
	left := n
	for name, rest := resp.Cut(run); len(name) > 0; name, rest = resp.Cut(rest) {
		if ours(name.Text()) {
			left--
		} else {
			kept = append(kept, name...)
		}
	}
	switch left {
	case n:
		return frame
	case 0:
		return nil
	}
	return slices.Concat(frame[:len(frame)-len(keys)], redcon.AppendArray(nil, left), kept)
}

func ours(name []byte) bool {
	_, ok := record.Owner(name)
	return ok
}
