package standalone

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

var hotCommands = []string{
	"SET %s value", "SET %s value EX 50", "GET %s", "MGET %s missing", "SET %s:n 1 GET", "INCR %s:n",
	"HSET %s:h f v", "HGET %s:h f", "HGETALL %s:h", "SADD %s:s a", "SISMEMBER %s:s a", "EXPIRE %s 50", "EXISTS %s",
}

func TestHotCommandsDoNotAllocate(t *testing.T) {
	f := newFixture(t, testRules...)
	for _, key := range []string{"plain", "fixed:k", "auto:k", "life:k"} {
		for _, text := range hotCommands {
			args := strings.Fields(fmt.Sprintf(text, key))
			f.must(args...)
			cmd := request(args...)
			if n := testing.AllocsPerRun(100, func() { f.repeat(cmd) }); n != 0 {
				t.Errorf("%q allocates %v times", args, n)
			}
		}
	}
}

func (f *fixture) repeat(cmd *resp.Command) {
	f.now++
	f.session.Handle(cmd)
	f.unread.Reset()
}

func BenchmarkCommand(b *testing.B) {
	for _, key := range []string{"plain", "fixed:k", "auto:k"} {
		for _, args := range [][]string{{"GET", key}, {"SET", key, "value"}} {
			b.Run(args[0]+" "+key, func(b *testing.B) {
				f, cmd := newFixture(b, testRules...), request(args...)
				f.must("SET", key, "value", "EX", "99999999")
				for b.Loop() {
					f.repeat(cmd)
				}
			})
		}
	}
}
