package traffic

import (
	"cmp"
	"crypto/sha1"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

const indent = "    "

func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no transcripts: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(path)
			harness.Check(t, err)
			want := parse(string(text))
			if *update && !harness.Has(t, harness.Redis70) {
				t.Fatal("the transcripts are recorded with Redis 7.0")
			}
			adapt(t, want)
			leftOut := harness.Omissions{}
			defer leftOut.Report(t)
			got := replay(t, want)
			if *update {
				harness.Check(t, os.WriteFile(path, []byte(format(got)), 0o644))
				return
			}
			for i, w := range want {
				if !slices.Equal(compared(t, w, got[i].outcome), compared(t, w, w.outcome)) && !leftOut.Add(string(w.restsOn)) {
					t.Errorf("%s:%d: got\n%swant\n%s", path, w.number, format(got[i:i+1]), format(want[i:i+1]))
				}
			}
		})
	}
}

// An entry is a line of a transcript with the indented lines under it.
type entry struct {
	number  int
	line    string
	outcome []string
	refused bool            // the server lacks its command, so only the reply is known
	restsOn harness.Feature // which the server lacks, so that the command before has no effect
}

func (e entry) split() (directive, rest string) {
	directive, rest, _ = strings.Cut(e.line, " ")
	return directive, rest
}

func parse(text string) (entries []entry) {
	for i, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		if recorded, ok := strings.CutPrefix(line, indent); ok && len(entries) > 0 {
			last := &entries[len(entries)-1]
			last.outcome = append(last.outcome, recorded)
		} else {
			entries = append(entries, entry{number: i + 1, line: line})
		}
	}
	return entries
}

func format(entries []entry) string {
	var text strings.Builder
	for _, e := range entries {
		text.WriteString(e.line + "\n")
		for _, line := range e.outcome {
			text.WriteString(indent + line + "\n")
		}
	}
	return text.String()
}

var (
	cappingExpire = regexp.MustCompile(`PEXPIRE (\S+) (\d+) LT$`)
	firstExpire   = regexp.MustCompile(`PEXPIRE (\S+) (\d+) NX$`)
)

// compared returns the lines of e's outcome that hold for this server. One that needs scripts in
// place of EXPIRE's conditions is asked sooner whether the user may run them.
func compared(t *testing.T, e entry, outcome []string) []string {
	if e.refused {
		return outcome[len(outcome)-1:]
	}
	return slices.DeleteFunc(slices.Clone(outcome), func(line string) bool {
		return strings.Contains(line, "<trial>") && !harness.Has(t, harness.ExpireConditions)
	})
}

// adapt changes what is expected of a server that lacks a feature. It gets the same
// commands and refuses some, and a script stands for PEXPIRE LT.
func adapt(t *testing.T, entries []entry) {
	for at, e := range entries {
		if len(e.outcome) == 0 {
			continue
		}
		_, command := e.split()
		if missing := harness.Missing(t, strings.Fields(command)); missing != "" && !strings.Contains(command, ";") {
			entries[at].outcome, entries[at].refused = []string{"=> -ERR"}, true
			if missing == harness.ExpireConditions && at+1 < len(entries) {
				entries[at+1].restsOn = missing
			}
		}
		if !harness.Has(t, harness.ExpireConditions) {
			for i, line := range e.outcome {
				if !strings.Contains(command, "EXPIRE") {
					line = firstExpire.ReplaceAllString(line, "EVAL <set-if-above> 1 $1 $2 0 9223372036854775807")
				}
				e.outcome[i] = cappingExpire.ReplaceAllString(line, "EVAL <set-if-above> 1 $1 $2 0 $2")
			}
		}
	}
}

// replay runs a transcript, and returns it with the outcomes of this run.
func replay(t *testing.T, entries []entry) []entry {
	r := startRig(t, entries)
	traffic, replies := make([][]sent, len(entries)), make([][]string, len(entries))
	for i, e := range entries {
		switch directive, rest := e.split(); directive {
		case ">", "&":
			replies[i] = r.send(rest)
			traffic[i] = r.recorder.take()
		case "direct":
			args := strings.Fields(rest)
			r.direct(args[1]).Must(args...)
		case "", "#", "backend", "rule":
		default:
			t.Fatalf("line %d: unknown directive %q", e.number, directive)
		}
	}

	names := r.nameConnections(slices.Concat(traffic...))
	if late := r.recorder.take(); len(late) > 0 {
		t.Errorf("after the last command, Redis got %s", r.render(late[0].args))
	}
	got := slices.Clone(entries)
	for i, e := range entries {
		if directive, _ := e.split(); directive == "&" {
			slices.SortStableFunc(traffic[i], func(a, b sent) int { return cmp.Compare(names[a.on], names[b.on]) })
		}
		got[i].outcome = nil
		for _, s := range traffic[i] {
			got[i].outcome = append(got[i].outcome, fmt.Sprintf("%-8s %s", names[s.on], r.render(s.args)))
		}
		if replies[i] != nil {
			got[i].outcome = append(got[i].outcome, "=> "+strings.Join(replies[i], "; "))
		}
	}
	return got
}

// A rig is a proxy whose traffic is recorded, and one client of it.
type rig struct {
	t        *testing.T
	recorder recorder
	proxy    *harness.Proxy
	direct   func(key string) *harness.Conn

	client        *harness.Conn
	inMulti       bool
	clientScripts []string                 // the texts and digests that the client has sent
	bystanders    map[string]*harness.Conn // by database
}

func startRig(t *testing.T, entries []entry) *rig {
	backend := harness.BackendProxy
	// No timeout or heartbeat may fall due on a slow machine.
	args := []string{"--upstream-timeout", "10m", "--cache-max-stale", "10m"}
	for _, e := range entries {
		switch directive, rest := e.split(); directive {
		case "backend":
			backend = harness.Backend(rest)
		case "rule":
			args = append(args, "--rule", rest)
		}
	}

	r := &rig{t: t, bystanders: map[string]*harness.Conn{}}
	var upstream string
	if backend.Clustered() {
		cluster := harness.StartClusterWith(t, harness.TopologyOptions{Relayed: true})
		for i, n := range cluster.Nodes {
			n.Relay.SetTarget(r.recorder.listen(t, n.Addr, i+1))
		}
		upstream = cluster.URL()
		r.direct = func(key string) *harness.Conn {
			owner, err := cluster.Owner(key)
			harness.Check(t, err)
			return harness.Connect(t, owner.Addr)
		}
	} else {
		redis := harness.StartRedis(t)
		upstream = r.recorder.listen(t, redis.Addr, 0)
		r.direct = func(string) *harness.Conn { return harness.Connect(t, redis.Addr) }
	}
	r.proxy = harness.StartProxy(t, backend.Mode().Args(upstream, args...)...)
	r.client = harness.Connect(t, r.proxy.Addr)
	r.settle()
	return r
}

// send writes commands, separated by ";", and returns their replies once Redis has all
// that they caused.
func (r *rig) send(pipeline string) (replies []string) {
	commands := strings.Split(pipeline, ";")
	var wire strings.Builder
	for _, command := range commands {
		args := strings.Fields(command)
		wire.WriteString(harness.Encode(args...))
		switch {
		case startsWith(args, "MULTI"):
			r.inMulti = true
		case startsWith(args, "EXEC"), startsWith(args, "DISCARD"):
			r.inMulti = false
		case runsScript(args):
			r.clientScripts = append(r.clientScripts, args[1])
		}
	}
	r.client.Write(wire.String())
	for range commands {
		reply := r.client.Read()
		if reply.IsError() { // the rest of its text differs between versions of Redis
			reply.Text, _, _ = strings.Cut(reply.Text, " ")
		}
		replies = append(replies, reply.String())
	}
	r.settle()
	return replies
}

// settle waits for what trails a reply: a renewal that was put off is ahead of the
// client's next command, and a question of the proxy's own is ahead of another client's.
func (r *rig) settle() {
	if !r.inMulti {
		r.client.Want(barrierWord, "ECHO", barrierWord)
	}
	r.markShared("")
}

// markShared has another client send a command to each node, which shows the recorder
// the shared connections of a database.
func (r *rig) markShared(db string) {
	bystander := r.bystanders[db]
	if bystander == nil {
		bystander = harness.Connect(r.t, r.proxy.Addr)
		r.bystanders[db] = bystander
		if db != "" {
			bystander.Must("SELECT", db)
			r.recorder.take()
		}
	}
	bystander.Must("KEYS", bystanderWord)
}

// nameConnections names each by its node, role and database. Where those are the same,
// it adds a number in order of first use.
func (r *rig) nameConnections(traffic []sent) map[*connection]string {
	names, counts := map[*connection]string{}, map[string]int{}
	for _, s := range traffic {
		if names[s.on] != "" {
			continue
		}
		r.markShared(r.recorder.describe(s.on).db)
		c, name := r.recorder.describe(s.on), "own"
		switch {
		case c.tracked:
			name = "tracked"
		case c.shared:
			name = "shared"
		}
		if c.node > 0 {
			name = fmt.Sprintf("node%d/%s", c.node, name)
		}
		if c.db != "" {
			name += "/db" + c.db
		}
		if counts[name]++; counts[name] > 1 {
			name += "#" + strconv.Itoa(counts[name])
		}
		names[s.on] = name
	}
	return names
}

const trialScript = "return 1"

var birth = regexp.MustCompile(` b\d{13}`)

// render shows a command on one line, with a label for a script of the proxy's.
func (r *rig) render(args []string) string {
	words := slices.Clone(args)
	for i, word := range words {
		if word == "" || strings.ContainsFunc(word, func(c rune) bool { return c <= ' ' || c > '~' }) {
			words[i] = strconv.Quote(word)
		}
	}
	if runsScript(args) && !slices.Contains(r.clientScripts, args[1]) {
		switch {
		case args[1] == trialScript || args[1] == fmt.Sprintf("%x", sha1.Sum([]byte(trialScript))):
			words[1] = "<trial>"
		case slices.ContainsFunc(args[2:], func(arg string) bool { return strings.HasPrefix(arg, "tti:{") }):
			words[1] = "<record>"
			return birth.ReplaceAllString(strings.Join(words, " "), " b<birth>")
		case strings.Contains(args[1], "unpack"):
			words[1] = "<renew-if-applied>"
		case strings.Contains(args[1], "PEXPIRETIME"):
			words[1] = "<claim>"
		case strings.HasSuffix(args[1], "return t"):
			words[1] = "<touch>"
		case strings.Contains(args[1], "PTTL"):
			words[1] = "<set-if-above>"
		default:
			words[1] = "<renew-in-db>"
		}
	}
	return strings.Join(words, " ")
}

func runsScript(args []string) bool { return strings.HasPrefix(strings.ToUpper(args[0]), "EVAL") }
