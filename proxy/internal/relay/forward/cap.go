package forward

import (
	"bytes"
	"strconv"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan"
	"github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// This file is the last resort for a write that has run, or may have, without what was to
// follow it. It uses the plainest commands there are, so that the key does not become immortal.

const (
	capTries = 3
	capGap   = 200 * time.Millisecond
)

// A capping is the attempt to bound one key's TTL.
type capping struct {
	forwarder *Forwarder
	profile   upstream.Profile
	key       []byte
	most      int64 // ms, or plan.CapAsRecord
	tries     int
	limited   bool // the key has a max-life
}

func (r *Request) capLife(u *plan.KeyUpdate) {
	profile := upstream.Profile{User: r.Profile.User, DB: u.DB, Protocol: r.Profile.Protocol}
	c := &capping{forwarder: r.forwarder, profile: profile, key: bytes.Clone(r.KeyOf(u)), most: u.Cap, limited: u.Rule.MaxLife > 0}
	c.try()
}

func (c *capping) try() {
	if c.tries++; c.most != plan.CapAsRecord {
		c.ask(c.shorten, []byte("PTTL"), c.key)
		return
	}
	c.ask(func(reply resp.Reply) {
		if c.most, _ = reply.Int(); c.most > 0 {
			c.try()
		}
	}, []byte("PTTL"), record.AppendName(nil, c.key))
}

// shorten takes the key's TTL. Where that is unknown, Redis must compare: setting the TTL anyway
// could lengthen it, which only a key without a max-life can afford.
func (c *capping) shorten(reply resp.Reply) {
	expire, ignore := [][]byte{[]byte("PEXPIRE"), c.key, strconv.AppendInt(nil, c.most, 10)}, func(resp.Reply) {}
	if left, known := reply.Int(); left == resp.NoTTL || left > c.most {
		c.ask(ignore, expire...)
	} else if !known {
		c.ask(func(reply resp.Reply) {
			if reply.IsError() && !c.limited {
				c.ask(ignore, expire...)
			}
		}, append(expire, []byte("LT"))...)
	}
}

// ask starts afresh if the connection fails, at last as the proxy's own user: what
// lost the first connection may have been the client's deletion.
func (c *capping) ask(then func(resp.Reply), words ...[]byte) {
	f := c.forwarder
	n := f.Pool.NodeOf(slot.Of(c.key))
	if n == nil {
		return
	}
	conn := f.Pool.Conn(n, c.profile)
	conn.Ask(resp.AppendCommand(nil, words...), func(reply resp.Reply) {
		switch {
		case conn.Ready():
			then(reply)
		case c.tries < capTries:
			if c.tries == capTries-1 {
				c.profile.User = upstream.User{}
			}
			f.loop.After(capGap, c.try)
		}
	})
}
