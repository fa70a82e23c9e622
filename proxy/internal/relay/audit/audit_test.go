package audit

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// play runs a script and returns what the audit said. A letter is a command of that
// client, "|" a flush, "v" a value, "!" the checkpoint's answer, "busy" and "noperm"
// errors.
func play(script string) string {
	a := New()
	replies := map[string]resp.Reply{
		"v": resp.Reply("$1\r\nv\r\n"), "!": answerOf(a), "busy": resp.Reply("-BUSY x\r\n"), "noperm": resp.Reply("-NOPERM x\r\n"),
		"unknown": resp.Reply("-ERR unknown command '" + string(a.word) + "'\r\n"), "wrongtype": resp.Reply("-WRONGTYPE x\r\n"),
	}
	var said []string
	for _, event := range strings.Fields(script) {
		var checkpoint []byte
		switch reply, isReply := replies[event]; {
		case isReply:
			said = append(said, [...]string{"pass", "hold", "checked", "OUT"}[a.Heard(reply)])
		case event == "|":
			checkpoint = a.Flushing()
		case event == "waive":
			a.Waive()
			said = append(said, "holding="+strconv.FormatBool(a.Holding()))
		default:
			checkpoint = a.Writing(Sender(event[0]), 1)
		}
		if checkpoint != nil {
			said = append(said, map[bool]string{true: "PING", false: "WORD"}[strings.Contains(string(checkpoint), "PING")])
		}
	}
	return strings.Join(said, " ")
}

func answerOf(a *Audit) resp.Reply { return resp.Reply("$14\r\n" + string(a.word) + "\r\n") }

func TestVerdicts(t *testing.T) {
	for _, test := range []struct{ name, script, want string }{
		{"one client needs no checkpoint", "A A | v v A | v", "pass pass pass"},
		{"nor do clients that take turns", "A | v B | v", "pass pass"},
		{"a newcomer follows a checkpoint", "A | B | v ! v", "PING pass checked pass"},
		{"clients that leave together are held", "A B | v v !", "PING hold hold checked"},
		{"a reply is missing", "A B | v !", "PING hold OUT"},
		{"a reply is missing before a newcomer", "A | B | !", "PING OUT"},
		{"a reply too many", "A B | v v v", "PING hold hold OUT"},
		{"a reply too many, and the last is an error", "A B | v v wrongtype", "PING hold hold OUT"},
		{"a reply that nobody asked for", "A | v v", "pass OUT"},
		{"a busy server", "A B | busy busy busy", "PING hold hold checked"},
		{"a user without PING", "A B | v v noperm A B | v unknown", "PING hold hold checked WORD hold OUT"},
		{"a waived span is still judged", "A B C | v waive v !", "PING hold holding=false pass OUT"},
		{"a refusal may be the checkpoint's", "A B | v noperm waive", "PING hold hold holding=true"},
		{"unless checkpoints are known to be allowed", "A B | v v ! A B C | v noperm waive", "PING hold hold checked PING hold hold holding=false"},
		{"the routine checkpoint", strings.Repeat("A | v ", routineAfter) + "A | v", strings.Repeat("pass ", routineAfter) + "PING OUT"},
	} {
		if got := play(test.script); got != test.want {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
	}
}

// A server answers each command with its sender's number, and once gives no reply.
func TestAMissingReplyMisleadsNobody(t *testing.T) {
	for seed := range uint64(300) {
		rng, a := rand.New(rand.NewPCG(seed, 0)), New()
		var unsent, coming, held []resp.Reply
		var waiting []resp.Reply // what each sender should get
		write := func(checkpoint []byte) {
			if checkpoint != nil {
				unsent = append(unsent, answerOf(a))
			}
		}
		lost, verdict := rng.IntN(40), Pass
		for commands, step := 0, 0; verdict != OutOfStep; step++ {
			switch choice := rng.IntN(5); {
			case step > 5000:
				t.Fatalf("seed %d: the fault was never found", seed)
			case choice == 0:
				sender := rng.IntN(3)
				write(a.Writing(Sender(sender), 1))
				reply := resp.Reply(":" + strconv.Itoa(sender) + "\r\n")
				if waiting, commands = append(waiting, reply), commands+1; commands-1 != lost {
					unsent = append(unsent, reply)
				}
			case choice == 1:
				write(a.Flushing())
				coming, unsent = append(coming, unsent...), nil
			case len(coming) > 0:
				if verdict = a.Heard(coming[0]); verdict == Pass || verdict == Hold {
					held = append(held, coming[0])
				}
				for coming = coming[1:]; len(held) > 0 && !a.Holding() && verdict != OutOfStep; held, waiting = held[1:], waiting[1:] {
					if string(held[0]) != string(waiting[0]) {
						t.Fatalf("seed %d: client %q got the reply of %q", seed, waiting[0], held[0])
					}
				}
			}
		}
		if len(waiting) == 0 {
			t.Fatalf("seed %d: a sound connection was found out of step", seed)
		}
	}
}
