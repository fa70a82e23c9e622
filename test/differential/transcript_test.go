package differential

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// testTranscripts plays testdata/*.txt, which cover what depends on a connection's
// state or on several clients.
//
//	== name [needs]     starts a transcript on new connections; serves says who has needs
//	a: CMD x ; CMD y    client a sends these together, and ends outside MULTI
//	a:                  client a only receives
//
// The files hold no replies: after each line, the proxy must send what Redis did.
// $k stands for a key prefix, and each transcript runs under every kind of rule.
func (p pair) testTranscripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		harness.Check(t, err)
		for _, transcript := range strings.Split(string(text), "== ")[1:] {
			title, script, _ := strings.Cut(transcript, "\n")
			name, needs, _ := strings.Cut(strings.TrimSuffix(title, "]"), " [")
			if serves(p.Backend, needs) {
				t.Run(name, func(t *testing.T) { p.playEveryWay(t, script) })
			}
		}
	}
}

func (p pair) playEveryWay(t *testing.T, script string) {
	keyPrefixes := []string{"plain", "fixed", "eager", "auto", "life"}
	if !strings.Contains(script, "$k") {
		keyPrefixes = keyPrefixes[:1]
	}
	for _, protocol := range protocols {
		for _, prefix := range keyPrefixes {
			play := func(t *testing.T) { p.play(t, protocol, strings.ReplaceAll(script, "$k", prefix+":{a}")) }
			if !t.Run("RESP"+protocol+"/"+prefix, play) {
				return
			}
		}
	}
}

const marker = "end-of-line"

func (p pair) play(t *testing.T, protocol, script string) {
	p.flush(t)
	type client struct{ subject, oracle *harness.Conn }
	clients := map[string]client{}
	replies, leftOut := p.comparer(t), harness.Omissions{}
	defer leftOut.Report(t)
	if !harness.Has(t, harness.Redis70) {
		// From Redis 7.2 on, a failed login gets no reply while an earlier reply is unsent.
		script = strings.ReplaceAll(script, " ; AUTH ", "\na: AUTH ")
	}
	for line := range strings.Lines(script) {
		text := strings.TrimSpace(line)
		if text == "" || strings.HasPrefix(text, "#") {
			continue
		}
		// A command that has lost its client may still have a colon, in a key.
		name, commands, ok := strings.Cut(text, ":")
		if !ok || name == "" || strings.Contains(name, " ") {
			t.Fatalf("%q does not start with a client's name and a colon", text)
		}
		c, ok := clients[name]
		if !ok {
			c.subject, c.oracle = p.connect(t, protocol)
			clients[name] = c
		}
		wire := strings.ReplaceAll(commands, " ; ", "\r\n") + "\r\n"
		c.oracle.Write(wire + "PING " + marker + "\r\n")
		c.subject.Write(wire)
		for done := false; !done; {
			want := c.oracle.Read()
			// The marker goes last, so that a push has had time to cross the proxy.
			if done = strings.Contains(want.Raw, marker); done {
				c.subject.Send("PING", marker)
			}
			got, err := c.subject.Client.Read()
			if err == nil && leftOut.Add(p.valkeyDifference(got, want)) {
				if want.Code() == "ERR" { // the transactions now end differently
					return
				}
				continue
			}
			if err != nil || !replies.sameBytes(got, want) && !p.sameHello(t, got, want) {
				t.Fatalf("%sgot  %q (%v)\nwant %q", line, got.Raw, err, want.Raw)
			}
		}
	}
	for _, c := range clients {
		// Once RESET is answered, no subscription is left for the next transcript to count.
		for _, conn := range []*harness.Conn{c.subject, c.oracle} {
			conn.Want("RESET", "RESET")
		}
	}
}

// valkeyDifference names the way in which Valkey departs from Redis 7.0 in want, if
// that explains got.
func (p pair) valkeyDifference(got, want harness.Reply) string {
	standalone := p.Backend == harness.BackendStandalone
	switch {
	case got.Text == "ERR This instance has cluster support disabled" && want.Raw == "+OK\r\n":
		return "READONLY needs no Cluster"
	case standalone && want.Code() == "NOSUB" && len(got.Elems) == 3 && strings.HasSuffix(got.Elems[0].Text, "unsubscribe"):
		return "UNSUBSCRIBE needs a subscription"
	case standalone && got.Text == "ERR MULTI calls can not be nested" && want.Text == "ERR Command not allowed inside a transaction":
		return "MULTI spoils a transaction"
	}
	return ""
}

// sameHello allows for the connection id, and for what standalone reports of itself.
func (p pair) sameHello(t *testing.T, got, want harness.Reply) bool {
	if _, hello := want.Map()["proto"]; !hello || !sameHeader(got, want) {
		return false
	}
	own := []string{"id", "version"}
	if p.Backend == harness.BackendStandalone && !harness.Has(t, harness.Redis70) {
		own = append(own, "server", "modules")
	}
	for i, field := range want.Elems {
		free := i%2 == 1 && slices.Contains(own, want.Elems[i-1].Text)
		if got.Elems[i].Kind != field.Kind || got.Elems[i].Raw != field.Raw && !free {
			return false
		}
	}
	return true
}
