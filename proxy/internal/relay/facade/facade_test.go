package facade

import (
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func array(words ...string) string { return string(resp.AppendCommand(nil, words...)) }
func bulk(word string) string      { return array(word)[len("*1\r\n"):] }

func TestRewrites(t *testing.T) {
	const failure = "-ERR tti:{1}k laddr=x\r\n"
	recordOfK := string(record.AppendName(nil, []byte("k")))
	scan := func(r resp.Reply) resp.Reply { return Scan(r, func(n uint64) uint64 { return n + 1 }) }
	list := func(r resp.Reply) resp.Reply { return ClientList(r, resp.RESP2, "proxy:1") }
	for _, test := range []struct {
		name     string
		rewrite  func(resp.Reply) resp.Reply
		in, want string
	}{
		{"KEYS", Keys, array("k", recordOfK, "tti:own"), array("k", "tti:own")},
		{"SCAN", scan, "*2\r\n" + bulk("7") + array(recordOfK), "*2\r\n" + bulk("8") + array()},
		{"RANDOMKEY", func(reply resp.Reply) resp.Reply { return RandomKey(reply, resp.RESP2) }, bulk(recordOfK), bulk("k")},
		{"RANDOMKEY of nothing", func(reply resp.Reply) resp.Reply { return RandomKey(reply, resp.RESP2) }, "$-1\r\n", "$-1\r\n"},
		{"HELLO", Hello, array("mode", "cluster"), array("mode", "standalone")},
		{"CLIENT LIST", list, bulk("id=1 laddr=node:1 fd=2"), bulk("id=1 laddr=proxy:1 fd=2")},
	} {
		if got := test.rewrite(resp.Reply(test.in)); string(got) != test.want {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
		if got := test.rewrite(resp.Reply(failure)); string(got) != failure {
			t.Errorf("%s: an error became %q", test.name, got)
		}
	}
	info := "redis_mode:cluster\r\ntcp_port:7000\r\nslave0:ip=10.0.0.1\r\ncluster_enabled:1\r\n"
	if got := string(InfoText([]byte(info))); got != "redis_mode:standalone\r\ncluster_enabled:0\r\n" {
		t.Errorf("INFO: got %q", got)
	}
}
