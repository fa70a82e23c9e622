package memory

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// The least budget reaches every edge with little load.
func TestTheEdgesOfASmallBudget(t *testing.T) {
	for _, s := range setups {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			site := s.start(t)
			for name, play := range map[string]func(*rig){
				"each client gets its own values":    ownValues,
				"an upload that stops gives way":     stalledUpload,
				"a transaction that can never fit":   endlessTransaction,
				"a write whose reply has no room":    writeWithoutRoom,
				"a client that leaves in mid-stream": leavers,
			} {
				t.Run(name, func(t *testing.T) { play(site.newRig(t, "--max-inflight", "8mb")) })
			}
		})
	}
}

func ownValues(r *rig) {
	conns, filler := r.connect(16), text(2<<20)
	r.each(conns, func(c net.Conn) error {
		id := slices.Index(conns, c)
		random := rand.New(rand.NewPCG(1, uint64(id)))
		for round := range 12 {
			key := fmt.Sprintf("%s:%d", []string{"fixed", "auto", "life", "other"}[random.IntN(4)], id)
			value := fmt.Sprint(id, "/", round, filler[:random.IntN(2<<(6+random.IntN(15)))])
			read := command(bulk(value), "GET", key)
			for _, e := range []exchange{
				command(ok, "SET", key, value, "EX", "1800"),
				joined(read, command("+PONG\r\n", "PING"), read.times(3)),
				joined(command(ok, "MULTI"), command(queued, "GET", key), command("*1\r\n"+bulk(value), "EXEC")),
			} {
				if err := e.play(c); err != nil {
					return err
				}
			}
		}
		return nil
	})
	r.wantSettled()
}

func stalledUpload(r *rig) {
	save, stalled := command(ok, "SET", "fixed:k", text(6<<20)), r.dial()
	harness.Check(r.t, exchange{request: save.request[:1<<20]}.send(stalled))
	harness.Eventually(r.t, "it has its room", func() bool { return r.info("tti_inflight_bytes") > 6<<20 })
	r.play1(save)
	rest := exchange{save.request[1<<20:], []byte("-ERR ttiproxy: max-inflight has had no room for the command, and it was not run\r\n")}
	harness.Check(r.t, joined(rest, command("+PONG\r\n", "PING")).play(stalled))
	r.wantSettled()
}

func endlessTransaction(r *rig) {
	const commands = 20_000
	c := harness.NewClient(r.dial())
	harness.Check(r.t, c.Write(harness.Encode("MULTI")+strings.Repeat(harness.Encode("INCR", "fixed:n"), commands)+harness.Encode("EXEC")))
	var errors []string
	for range commands + 2 {
		reply, err := c.Read()
		if harness.Check(r.t, err); reply.IsError() {
			errors = append(errors, reply.Text)
		}
	}
	if len(errors) != 2 || !strings.Contains(errors[0], "transaction is too large") || !strings.HasPrefix(errors[1], "EXECABORT") {
		r.t.Errorf("the errors are %.300q", errors)
	}
	r.play(1, command("$-1\r\n", "GET", "fixed:n"))
}

// Were the error taken for a refusal, the write would be sent again.
func writeWithoutRoom(r *rig) {
	r.do("SETRANGE", "auto:k", fmt.Sprint(10<<20), "v")
	r.play(1, command(replyTooLarge, "GETSET", "auto:k", "new"))
	r.play(1, command(bulk("new"), "GET", "auto:k"))
}

func leavers(r *rig) {
	r.do("SETRANGE", "fixed:k", fmt.Sprint(30<<20), "v")
	start := command(fmt.Sprintf("$%d\r\n", 30<<20+1), "GET", "fixed:k")
	upload := command("", "SET", "fixed:j", text(3<<20)).request
	for range 3 {
		reader, writer := r.dial(), r.dial()
		harness.Check(r.t, start.send(reader))
		_, err := reader.Read(make([]byte, 1))
		harness.Check(r.t, err)
		harness.Check(r.t, exchange{request: upload[:1<<20]}.send(writer))
		r.play1(joined(command(":1\r\n", "SADD", "fixed:s", "m"), command(":1\r\n", "DEL", "fixed:s")))
		harness.Check(r.t, reader.Close())
		harness.Check(r.t, writer.Close())
	}
	r.play(1, command("$-1\r\n", "GET", "fixed:j"))
}
