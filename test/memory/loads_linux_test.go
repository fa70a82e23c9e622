package memory

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	ok     = "+OK\r\n"
	queued = "+QUEUED\r\n"

	replyTooLarge = "-ERR ttiproxy: the command ran, but max-inflight has no room for its reply\r\n"
	tooLarge      = "-ERR ttiproxy: the command is too large for max-inflight, and was not run\r\n"
)

// Most loads have ten times the clients that once sufficed to pass the cap.
func TestLoadsStayUnderTheCap(t *testing.T) {
	loads := []struct {
		name string
		play func(*rig)
	}{
		{"pipelines on keys with records", pipelines},
		{"long transactions", transactions},
		{"large values", largeValues},
		{"values of a megabyte", manyValues},
		{"a long list", longList},
		{"a large reply to a write", repliesToWrites},
		{"all keys", allKeys},
		{"readers of one value", readers},
		{"clients that do not read", deafReaders},
		{"an MSET of many keys", manyKeys},
		{"what cannot fit", refusals},
	}
	for _, s := range setups {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			site := s.start(t)
			for _, load := range loads {
				t.Run(load.name, func(t *testing.T) {
					r := site.newRig(t)
					r.fillCache()
					load.play(r)
				})
			}
		})
	}
}

func TestReadersShareAStandaloneValue(t *testing.T) {
	value := text(10 << 20)
	r := (&site{setup: setup{mode: harness.ModeStandalone}, args: rules}).newRig(t)
	r.do("SET", "fixed:k", value)
	conns, read := r.connect(40), command("*2\r\n"+bulk(value)+bulk(value), "MGET", "fixed:k", "fixed:k")
	r.each(conns, read.send)
	harness.Eventually(t, "all are answered", func() bool { return r.info("tti_renewals") > 2*len(conns) })
	r.each(conns, read.receive)
}

func saves(n int, reply string) (all exchange) {
	value := text(100)
	for i := range n {
		all = joined(all, command(reply, "SET", fmt.Sprintf("auto:{a}%d", i), value, "EX", "1800"))
	}
	return all
}

func pipelines(r *rig) {
	conns := r.connect(500)
	r.each(conns, command("$-1\r\n", "GET", "auto:none").times(40).play) // which opens their windows
	r.each(conns, saves(100, ok).play)
	r.wantSettled()
}

func transaction(n int) exchange {
	return joined(command(ok, "MULTI"), saves(n, queued), command(fmt.Sprintf("*%d\r\n", n)+strings.Repeat(ok, n), "EXEC"))
}

func transactions(r *rig) { r.play(10, transaction(10_000)) }

func largeValues(r *rig) {
	value := text(70 << 20)
	r.play(4, command(ok, "SET", "life:k", value, "EX", "1800"))
	r.play(4, command(bulk(value), "GET", "life:k"))
	if ttl := r.do("TTL", "life:k").Int; ttl < 1800 || ttl > 1818 {
		r.t.Errorf("the TTL is %d", ttl)
	}
}

func manyValues(r *rig) {
	value := text(1_000_000)
	save := command(ok, "SET", "fixed:k", value)
	r.play(200, save.times(2))
	r.play(100, joined(command(ok, "MULTI"), exchange{save.request, []byte(queued)}.times(2), command(queued, "GET", "fixed:k"),
		command("*3\r\n"+ok+ok+bulk(value), "EXEC")))
	r.play(30, joined(command(ok, "MSET", "fixed:{a}", value, "auto:{a}", value+"1", "other:{a}", value+"2"), command(bulk(value+"1"), "GET", "auto:{a}")))
}

func longList(r *rig) {
	const elements, batch = 80_000, 10_000
	element := text(1000)
	for range elements / batch {
		r.do(append([]string{"RPUSH", "fixed:list"}, strings.Split(strings.Repeat(element+"\n", batch), "\n")[:batch]...)...)
	}
	r.play(4, command(fmt.Sprintf("*%d\r\n", elements)+strings.Repeat(bulk(element), elements), "LRANGE", "fixed:list", "0", "-1"))
}

// These cannot pass in pieces, since the proxy must take its own replies out of them.
func repliesToWrites(r *rig) {
	value := text(30 << 20)
	r.play(1, command(ok, "SET", "auto:k", value, "EX", "1800"))
	r.play(5, joined(command(ok, "MULTI"), command(queued, "GET", "auto:k"), command("*1\r\n"+bulk(value), "EXEC")))
	r.play(5, command(bulk(value), "GETEX", "auto:k", "EX", "3600"))
}

func allKeys(r *rig) {
	const keys = 500_000
	const fill = `for i = 1, ARGV[1] do
		local key = string.format('auto:{a}%026d', i)
		redis.call('SET', key, '') redis.call('SET', 'tti:{' .. ARGV[2] .. '}' .. key, '1 1 1') end return 1`
	r.do("SET", "auto:{a}", "", "EX", "1800")
	name := r.do("EVAL", "return redis.call('KEYS', 'tti:*{a}')", "1", "{a}").Strings()[0]
	r.do("EVAL", fill, "1", "{a}", fmt.Sprint(keys), name[len("tti:{"):strings.IndexByte(name, '}')])
	r.each(r.connect(3), func(c net.Conn) error {
		if err := command("", "KEYS", "*{a}0*").send(c); err != nil {
			return err
		}
		in := bufio.NewReader(c)
		if header, err := in.ReadString('\n'); header != fmt.Sprintf("*%d\r\n", keys) {
			return fmt.Errorf("got %q: %w", header, err)
		}
		_, err := in.Discard(keys * len(bulk(text(34))))
		return err
	})
	r.wantSettled()
}

func readers(r *rig) {
	value, clients := text(1_000_000), 500
	read := command(bulk(value), "GET", "fixed:k")
	r.play(1, joined(command(ok, "SET", "fixed:k", value), read, read))
	if r.mode == harness.ModeCache { // Redis would otherwise have to hold five gigabytes
		clients *= 10
	}
	r.play(clients, read)
}

func deafReaders(r *rig) {
	for i, size := range []int{50_000, 5_000_000} {
		key, value := fmt.Sprint("fixed:", i), text(size)
		r.do("SET", key, value)
		reads, conns := command(bulk(value), "GET", key).times(10_000_000/size), r.connect(40)
		r.each(conns, reads.send)
		for range 20 {
			r.play1(joined(command(ok, "SET", "fixed:other", "v"), command(bulk("v"), "GET", "fixed:other")))
		}
		r.each(conns, reads.receive)
	}
	r.wantSettled()
}

func (r *rig) play1(e exchange) { r.each(r.connect(1), e.play) }

func manyKeys(r *rig) {
	args := []string{"MSET"}
	for i := range 100_000 {
		args = append(args, fmt.Sprintf("life:{a}%026d", i), text(100))
	}
	r.play(3, command(ok, args...))
	if ttl := r.do("TTL", args[len(args)-2]).Int; ttl < 1700 || ttl > 1818 {
		r.t.Errorf("the TTL is %d", ttl)
	}
}

func refusals(r *rig) {
	huge, pong := command(tooLarge, "SET", "fixed:k", text(100<<20)), command("+PONG\r\n", "PING")
	r.play(10, joined(pong, huge, pong, command("$-1\r\n", "GET", "fixed:k")))
	r.play(1, joined(command(ok, "MULTI"), command(queued, "SET", "fixed:k", "v"), huge,
		command("-EXECABORT Transaction discarded because of previous errors.\r\n", "EXEC"), command("$-1\r\n", "GET", "fixed:k")))

	r.do("SETRANGE", "auto:k", fmt.Sprint(100<<20), "v")
	r.play(2, joined(command(replyTooLarge, "GETEX", "auto:k", "EX", "3600"), pong))
	if n := r.info("tti_inflight_refusals"); n != 13 {
		r.t.Errorf("%d refusals were counted, want 13", n)
	}
}
