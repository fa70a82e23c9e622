package nearcache

import (
	"bytes"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// hashRig is a cache, with one Source whose server has HPTTL.
type hashRig struct {
	*Cache
	src *Source
	now int64
}

func newHashRig(t *testing.T) *hashRig {
	r := &hashRig{now: 1_000_000}
	store := keyspace.New(keyspace.Config{}, keyspace.Options{Now: func() int64 { return r.now }})
	t.Cleanup(store.Close)
	r.Cache = New(store.DB(0), 1)
	r.src = r.NewSource(false)
	r.src.Probed(resp.Reply("-ERR wrong number of arguments\r\n"))
	return r
}

func hashRead(line string) Read { return Read{strings.Fields(line)[0], bytes.Fields([]byte(line))} }

func (r *hashRig) fill(line, reply string) *Pending {
	var f Fetch
	r.Describe(&f, r.src, hashRead(line))
	r.Begin(&f, r.src, 0)
	f.Take(resp.Reply(reply), 0)
	return r.Keep(&f, -1, r.now, 0)
}

func (r *hashRig) serves(line string) bool {
	reply, _ := r.Find(r.src, hashRead(line))
	return reply != nil
}

func TestOnlyTheFieldsInAReplyAreAskedAbout(t *testing.T) {
	for _, test := range [][3]string{
		{"hget k a", "$1\r\n0\r\n", "1 a"},
		{"hexists k a", ":1\r\n", "1 a"},
		{"hexists k a", ":0\r\n", ""},
		{"hmget k a b c", "*3\r\n$1\r\nx\r\n_\r\n$0\r\n\r\n", "2 a c"},
		{"hgetall k", "%2\r\n$1\r\na\r\n$1\r\nx\r\n$1\r\nb\r\n$1\r\ny\r\n", "2 a b"},
		{"smembers k", "~1\r\n$1\r\na\r\n", ""},
	} {
		r := newHashRig(t)
		p, want := r.fill(test[0], test[1]), resp.AppendCommand(nil, strings.Fields("HPTTL k FIELDS "+test[2])...)
		if asks := test[2] != ""; r.serves(test[0]) == asks || (p != nil) != asks || asks && !bytes.Equal(p.Frame, want) {
			t.Errorf("%q: %+v", test, p)
		}
	}
}

func TestACopyEndsWithItsFirstField(t *testing.T) {
	const read = "hmget k a b"
	for ttls, life := range map[string]int64{
		"*2\r\n:900\r\n:700\r\n": 700, "*2\r\n:700\r\n:-1\r\n": 700, "*2\r\n:-1\r\n:-1\r\n": 30_001,
		"*2\r\n:-1\r\n:-2\r\n": 0, "*1\r\n:-1\r\n": 0, "-MOVED 1 a:1\r\n": 0,
	} {
		r := newHashRig(t)
		r.Settle(r.fill(read, "*2\r\n$1\r\nx\r\n$1\r\ny\r\n"), resp.Reply(ttls), r.now, 0)
		if r.now += max(life-2, 0); r.serves(read) != (life > 0) {
			t.Errorf("%q: wrong before %d ms", ttls, life)
		}
		if r.now += 2; r.serves(read) {
			t.Errorf("%q: served after %d ms", ttls, life)
		}
	}
}

func TestAWriteBeforeTheTTLsArriveSpoilsOnlyItsKey(t *testing.T) {
	r, none := newHashRig(t), resp.Reply("*1\r\n:-1\r\n")
	old, other := r.fill("hget k a", "$3\r\nold\r\n"), r.fill("hget other a", "$1\r\nx\r\n")
	r.Invalidate(r.src, resp.Reply(">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n"), func([]byte) {})
	fresh := r.fill("hget k a", "$3\r\nnew\r\n")
	r.Settle(old, none, r.now, 0)
	r.Settle(other, none, r.now, 0)
	if r.serves("hget k a") || !r.serves("hget other a") {
		t.Error("the wrong copy was kept")
	}
	r.Settle(fresh, none, r.now, 0)
	if got, _ := r.Find(r.src, hashRead("hget k a")); string(got.Text()) != "new" {
		t.Errorf("got %q", got)
	}
}

// A client that reads back to back always sends the next read before the TTLs arrive.
func TestAReadBehindTheTTLsLeavesTheCopyInService(t *testing.T) {
	const read, reply = "hget k a", "$1\r\nx\r\n"
	r := newHashRig(t)
	r.Settle(r.fill(read, reply), resp.Reply("*1\r\n:700\r\n"), r.now, 0)
	if again := r.fill(read, reply); again != nil || !r.serves(read) {
		t.Error("the copy was given up")
	}
	if r.now += 700; r.serves(read) {
		t.Error("the copy outlived its field")
	}
}
