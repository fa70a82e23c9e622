package differential

import (
	"os"
	"path/filepath"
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
			if err != nil || got.Raw != want.Raw && !sameHello(got, want) {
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

// sameHello allows for the connection id, and for the version that standalone reports.
func sameHello(got, want harness.Reply) bool {
	if _, hello := want.Map()["proto"]; !hello || !sameHeader(got, want) {
		return false
	}
	for i, field := range want.Elems {
		free := i%2 == 1 && (want.Elems[i-1].Text == "id" || want.Elems[i-1].Text == "version")
		if got.Elems[i].Kind != field.Kind || got.Elems[i].Raw != field.Raw && !free {
			return false
		}
	}
	return true
}
