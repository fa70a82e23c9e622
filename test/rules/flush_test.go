package rules

import (
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Another client's SCRIPT FLUSH can fall between any two commands of one write.
func TestScriptsFlushedAfterEveryCommand(t *testing.T) {
	t.Parallel()
	stack := startFlushingStack(t)
	for _, script := range scriptedCommands {
		for _, pipeline := range []string{"GET $j; " + script, "MULTI; SET $j v; " + script + "; EXEC"} {
			play(t, stack, pipeline, "autocapped", func(s *scene) { s.renewsInOneWrite(pipeline, "$k") })
		}
	}
	keys := strings.Fields("$k $j $a $b $c $d $e $f $g $h $i $l $m $n $o $p $q $r $s $t")
	play(t, stack, "a write of many keys", "autocapped", func(s *scene) {
		s.renewsInOneWrite("MSET "+strings.Join(keys, " w ")+" w", keys...)
	})
	play(t, stack, "a read of many keys", "autocapped", func(s *scene) {
		s.renewsInOneWrite("MGET "+strings.Join(keys, " "), keys...)
	})
}

// startFlushingStack starts a proxy whose Redis loses its scripts after each command.
func startFlushingStack(t *testing.T) *harness.Stack {
	redis := harness.StartRedis(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				if err := relayAndFlush(harness.NewClient(socket), redis.Addr); err != nil {
					t.Error(err)
				}
			})
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	args := append(commonRules, "--upstream-timeout", harness.Patience.String())
	proxy := harness.StartProxy(t, harness.ModeProxy.Args(listener.Addr().String(), args...)...)
	return &harness.Stack{Proxy: proxy, Backend: harness.BackendProxy, Nodes: []*harness.Redis{redis}}
}

// relayAndFlush passes on one command at a time, until the proxy hangs up.
func relayAndFlush(proxy *harness.Client, redisAddr string) error {
	defer proxy.Close()
	proxy.Timeout = time.Hour // its connections may idle
	redis, err := harness.Dial(redisAddr)
	if err != nil {
		return err
	}
	defer redis.Close()
	flusher, err := harness.Dial(redisAddr)
	if err != nil {
		return err
	}
	defer flusher.Close()
	for {
		command, err := proxy.Read()
		if err != nil {
			return nil
		}
		reply, err := redis.Do(command.Strings()...)
		if err != nil {
			return err
		}
		if _, err := flusher.Do("SCRIPT", "FLUSH"); err != nil {
			return err
		}
		if proxy.Write(reply.Raw) != nil {
			return nil
		}
	}
}
