package plan

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
	"github.com/ttiproxy/ttiproxy/proxy/internal/lifetime"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

var update = flag.Bool("update", false, "rewrite the indented lines of testdata; check their diff against docs/rules.md")

// TestTranscripts plays testdata/*.txt. A line at the margin is a # comment, a rule,
// or an action, and the indented lines after an action are the plan that it gives.
//
//	rule s:* idle=30m     adds a rule for the rest of the file
//	> GET s:1 | fresh     builds a plan; [planner.build] has the circumstances after the bar
//	unwrap                works on the last plan; [planner.act] has these actions
//
// A plan shows as its commands, each after its step's role, with a + if it is Queued and
// the number of the key update that it settles. Those updates follow, and then the rest.
func TestTranscripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			pl, played := planner{t: t}, ""
			for lines, i := slices.Collect(strings.Lines(string(text))), 0; i < len(lines); {
				action, number, got, want := lines[i], i+1, "", ""
				for i++; i < len(lines) && strings.HasPrefix(lines[i], " "); i++ {
					want += lines[i]
				}
				for _, line := range pl.act(strings.TrimSpace(action)) {
					got += "    " + line + "\n"
				}
				if played += action + got; got != want && !*update {
					t.Errorf("%s:%d: %sgot:\n%swant:\n%s", file, number, action, got, want)
				}
			}
			if *update {
				if err := os.WriteFile(file, []byte(played), 0o644); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

// A planner does for a Builder what the relay does. It keeps one, so that whatever a
// Build leaves behind shows in the next.
type planner struct {
	t        *testing.T
	rules    []ttipolicy.Rule
	builder  Builder
	subjects []Subject
	counts   stats.Rule
	last     *Plan
}

func (pl *planner) act(line string) []string {
	verb, rest, _ := strings.Cut(line, " ")
	p := pl.last
	switch verb {
	case "", "#":
		return nil
	case "rule":
		pl.addRule(rest)
		return nil
	case ">":
		pl.last = pl.build(rest)
		return append(show(pl.last), pl.showAsides()...)
	case "unwrap":
		p.Unwrap()
	case "asking":
		p.SetAsking(rest == "on")
	case "prepend":
		p.Prepend(frameOf(rest))
	case "absorb":
		next := pl.build(rest)
		p.Absorb(next)
		p.Wire = append(p.Wire, next.Wire...) // as the connection has them
	case "carry":
		var carrier Plan
		carrier.Carry(p)
		return append(show(&carrier), fmt.Sprintf("left behind: %d steps, %d bytes", len(p.Steps), len(p.Wire)))
	case "exec": // of a transaction that was kept back, with the last plan as its only command
		var whole Plan
		whole.AddWords(Ignored, "MULTI")
		whole.AddQueued(p)
		whole.AddWords(Answer, "EXEC")
		whole.TakeWrites(p)
		return show(&whole)
	case "abandon":
		var left Plan
		p.Abandon(&left)
		return slices.Concat(show(p), []string{"and in its place:"}, show(&left))
	case "repeat": // steps, from 0
		var steps []int
		for _, word := range strings.Fields(rest) {
			steps = append(steps, pl.number(word))
		}
		var again Plan
		again.RepeatRenewals(p, steps)
		return show(&again)
	case "lengthen":
		p.Lengthen()
	case "fence":
		pl.last = new(Plan)
		pl.last.AddFence()
	default:
		pl.t.Fatalf("unknown action: %s", line)
	}
	return show(pl.last)
}

func (pl *planner) addRule(text string) {
	rule, err := ttipolicy.ParseRule(text)
	if err != nil {
		pl.t.Fatal(err)
	}
	pl.rules = append(pl.rules, rule)
}

func (pl *planner) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		pl.t.Fatal(err)
	}
	return n
}

func (pl *planner) key(db int, name []byte) Key {
	k := Key{DB: db, Name: name, Random: 1234, Coalesces: true}
	if i := ttipolicy.NewSet(pl.rules...).Find(db, name); i >= 0 {
		k.Rule, k.Stats = &pl.rules[i], &pl.counts
	}
	return k
}

// build plans "COMMAND | circumstances". Those of keys hold for each ruled key.
func (pl *planner) build(line string) *Plan {
	text, circumstances, _ := strings.Cut(line, " | ")
	cmd := resp.Command{Raw: frameOf(text)}
	for _, word := range strings.Fields(text) {
		cmd.Args = append(cmd.Args, []byte(word))
	}
	c, spec, p := Context{}, command.Builtin().Lookup(cmd.Args[0]), new(Plan)
	var cluster, old, peek, fresh, watched, putOff, granted, denied bool
	switches := map[string]*bool{
		"multi": &c.InTransaction, "tracking": &c.Tracking, "noloop": &c.NoLoop, "watching": &c.Watching, "unvetted": &c.Unvetted,
		"cluster": &cluster, "redis6": &old, "peek": &peek, "fresh": &fresh, "watched": &watched, "put-off": &putOff,
		"short": &c.Shortcuts, "lone": &c.Lone, "loaded": &c.Loaded, "scripts": &granted, "no-scripts": &denied,
	}
	for _, word := range strings.Fields(circumstances) {
		if switches[word] == nil {
			pl.t.Fatalf("%s: unknown circumstance %q", line, word)
		}
		*switches[word] = true
	}
	c.Blocks, c.ExpireOptions = !c.InTransaction && spec.Blocks(cmd.Args), !old
	p.Set(Migratable, cluster)

	pl.subjects = nil
	for _, effect := range spec.Effects(nil, cmd.Args) {
		k := Subject{Effect: &effect}
		if !spec.Is(command.Channels) {
			k.Key = pl.key(max(effect.DB, 0), cmd.Args[effect.Key])
		}
		if k.Rule != nil {
			k.Intent, k.Watched = lifetime.Classify(k.Rule, spec, &effect, lifetime.Peek(peek)), watched
			k.Fresh, k.Owed = fresh && (c.MaySkip(&k) || !k.Intent.Writes()), putOff && !c.MaySkip(&k) && c.Settles(&k, spec)
			k.Scripts = map[[2]bool]Right{{true, false}: Granted, {false, true}: Denied}[[2]bool{granted, denied}]
			k.Digests = k.Scripts
		}
		pl.subjects = append(pl.subjects, k)
	}
	pl.builder.Build(p, &cmd, spec, pl.subjects, c)
	return p
}

func frameOf(text string) []byte { return resp.AppendCommand(nil, strings.Fields(text)...) }

func wordsOf(frame []byte) (words []string) {
	n, run, _ := resp.Reply(frame).Elements()
	for range n {
		var word resp.Reply
		word, run = resp.Cut(run)
		words = append(words, string(word.Text()))
	}
	return words
}

var (
	roleNames  = strings.Fields("answer renewal ignored captured multi exec injected asking copy-ttl")
	traitNames = strings.Fields("replayable blocking barrier fallible off-own-conn sweeps scripted freeform answers-zero migratable publishes listens changes was-expire any-db " +
		"tentative restates guarded loads whole-keys refusable in-script")
)

func when(yes bool, text string) string {
	if yes {
		return text
	}
	return ""
}

func show(p *Plan) (lines []string) {
	for st, frame := range p.Frames() {
		role := when(st.Queued, "+") + roleNames[st.Role] + when(st.Update != NoUpdate, fmt.Sprintf(" %d", st.Update))
		lines = append(lines, fmt.Sprintf("%-11s %s", role, showCommand(wordsOf(frame))))
	}
	for i, u := range p.Updates {
		lines = append(lines, fmt.Sprintf("update %d: %q", i, p.KeyOf(&u))+when(u.DB != 0, fmt.Sprintf(" db=%d", u.DB))+
			when(u.Wrote, " wrote")+when(u.FreshFor > 0, fmt.Sprintf(" fresh=%d", u.FreshFor))+
			when(u.FreshFor == FreshAsReplied, " fresh=as-replied")+when(u.ByAnswer, " by-answer")+when(u.Renews, " renews"))
	}
	for _, k := range p.Trusted {
		lines = append(lines, fmt.Sprintf("trusted: %q", p.NameOf(&k))+when(k.Element != NoElement, fmt.Sprintf(" element %d", k.Element)))
	}
	traits := ""
	for i, name := range traitNames {
		traits += when(p.Is(1<<i), " "+name)
	}
	if traits += when(p.Counted != nil, " counted"); traits != "" {
		lines = append(lines, "is:"+traits)
	}
	return lines
}

func (pl *planner) showAsides() (lines []string) {
	for _, i := range pl.builder.Deferred {
		lines = append(lines, fmt.Sprintf("deferred: %s", pl.subjects[i].Name))
	}
	for _, i := range pl.builder.Apart {
		lines = append(lines, fmt.Sprintf("apart: %s", pl.subjects[i].Name))
	}
	for _, i := range pl.builder.Doubted {
		lines = append(lines, fmt.Sprintf("doubted: %s", pl.subjects[i].Name))
	}
	return lines
}

// showCommand gives our scripts short names, and leaves out the records among their keys.
func showCommand(words []string) string {
	names := map[string]string{
		setScript: "<set>", elsewhereScript: "<elsewhere>", touchScript: "<touch>", claimScript: "<claim>", countedScript: "<counted>", "": `""`,
	}
	if len(words) > 4 && strings.HasPrefix(words[4], "tti:{") {
		words = slices.DeleteFunc(slices.Replace(words, 1, 3, "<record>"), func(word string) bool { return strings.HasPrefix(word, "tti:{") })
	}
	for i, word := range words {
		words[i] = cmp.Or(names[word], word)
	}
	return strings.Join(words, " ")
}
