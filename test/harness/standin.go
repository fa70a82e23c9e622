package harness

import (
	"bufio"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// An Exchange is a command that passed a stand-in, with Redis's reply to it.
type Exchange struct {
	Conn    int // numbers the connections, from 1
	Command []string
	Reply   Reply
	Behind  bool // it arrived while an earlier command was unanswered
}

// Is reports whether the command starts with these words, in any case.
func (e Exchange) Is(words ...string) bool {
	for i, word := range words {
		if i >= len(e.Command) || !strings.EqualFold(e.Command[i], word) {
			return false
		}
	}
	return true
}

// A Quirk returns the bytes that a stand-in sends in place of Redis's reply, such as
// its Raw. Connections call it concurrently.
type Quirk func(Exchange) string

// WithholdsFailedLogins is the quirk of Redis 7.2 and later, and of Valkey 8, which
// do not answer a failed login if the connection has other replies to send.
func WithholdsFailedLogins(e Exchange) string {
	if e.Behind && e.Reply.HasPrefix("WRONGPASS") {
		return ""
	}
	return e.Reply.Raw
}

// HasPrefix reports whether the reply is an error that starts with text.
func (r Reply) HasPrefix(text string) bool { return r.IsError() && strings.HasPrefix(r.Text, text) }

// StartStandIn makes the Redis at target imitate another server, for the length of
// the test, and returns the address to connect to. It takes each reply that is no
// RESP3 push for the answer to one command.
func StartStandIn(t testing.TB, target string, quirk Quirk) (addr string) {
	t.Helper()
	return StartTranslatingStandIn(t, target, func(command []string) []string { return command }, quirk)
}

// A Translation returns the command that Redis gets in place of one that it lacks.
type Translation func(command []string) []string

// StartTranslatingStandIn is StartStandIn for a server with further commands. The quirk
// sees each as it was sent.
func StartTranslatingStandIn(t testing.TB, target string, translate Translation, quirk Quirk) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for number := 1; ; number++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go imitate(client, target, number, translate, quirk)
		}
	}()
	return listener.Addr().String()
}

func imitate(client net.Conn, target string, number int, translate Translation, quirk Quirk) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	var (
		asked      = make(chan Exchange, 1<<14)
		unanswered atomic.Int64
		asking     sync.WaitGroup
	)
	asking.Go(func() {
		defer func() { _ = server.Close() }()
		for in := bufio.NewReader(client); ; {
			command, err := ReadReply(in) // a command has the form of an array reply
			if err != nil {
				return
			}
			asked <- Exchange{Conn: number, Command: command.Strings(), Behind: unanswered.Add(1) > 1}
			if _, err := io.WriteString(server, Encode(translate(command.Strings())...)); err != nil {
				return
			}
		}
	})
	for in := bufio.NewReader(server); ; {
		reply, err := ReadReply(in)
		if err != nil {
			break
		}
		out := reply.Raw
		if reply.Kind != '>' && len(asked) > 0 {
			e := <-asked
			e.Reply = reply
			out = quirk(e)
			unanswered.Add(-1)
		}
		_, _ = io.WriteString(client, out) // the reader notices a client that has left
	}
	_ = client.Close()
	asking.Wait()
}
