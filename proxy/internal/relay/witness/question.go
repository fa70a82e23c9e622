package witness

import (
	"github.com/ttiproxy/ttiproxy/proxy/internal/history"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// A question asks Redis all that it holds on a key's life, and renews nothing.
type question struct {
	db   int
	name []byte
	rule *ttipolicy.Rule // may be nil
}

func (q question) hasRecord() bool { return lifetime.Slides(q.rule) && q.rule.Recorded() }

// preliminaries returns the commands that go before the key's PTTL.
func (q question) preliminaries() (frames [][]byte) {
	if q.hasRecord() {
		frames = append(frames, resp.AppendCommand(nil, []byte("GET"), record.AppendName(nil, q.name)))
	}
	if lifetime.Marks(q.rule) {
		frames = append(frames, resp.AppendCommand(nil, []byte("GET"), record.AppendMarkerName(nil, q.name)))
	}
	if frames != nil { // their times are by Redis's clock
		frames = append(frames, resp.AppendCommand(nil, "TIME"))
	}
	return frames
}

// sight reads the replies to those, of which any may be an error or, in a Cluster, left out. A
// record's value and a marker's cannot pass for each other.
func (q question) sight(replies []byte, ttl, now int64) history.Sight {
	s := history.Sight{At: now, TTL: ttl}
	for len(replies) > 0 {
		var reply resp.Reply
		reply, replies = resp.Cut(replies)
		if _, run, isTime := reply.Elements(); isTime {
			first, second := resp.Cut(run)
			seconds, _ := resp.ParseInt(first.Text())
			micros, _ := resp.ParseInt(resp.Reply(second).Text())
			s.Skew = seconds*1000 + micros/1000 - now
		} else if state, isRecord := record.Parse(reply.Text()); isRecord {
			s.Record = state
		} else if marker := record.ParseMarker(reply.Text()); marker != (lifetime.Marker{}) {
			s.Marker = marker
		}
	}
	return s
}
