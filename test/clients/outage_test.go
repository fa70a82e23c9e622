package clients

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const (
	readsInPhase = 5
	published    = 20
	// recovery bounds the wait for what a client may never do, such as subscribing again.
	recovery = 10 * time.Second
)

// An application uses one library with its default settings, and stays subscribed to a channel.
type application struct {
	get, set func(key string) error
	messages func() int
}

// An entrance is where applications connect: a server, or a sentinel if primary is set.
type entrance struct{ addr, primary string }

var libraries = map[string]func(t *testing.T, at entrance, channel string) application{
	"go-redis": startGoRedis, "rueidis": startRueidis, "redis-py": startRedisPy,
}

func wantStored(value string, err error) error {
	if err == nil && value != "v" {
		return fmt.Errorf("got %q", value)
	}
	return err
}

func startGoRedis(t *testing.T, at entrance, channel string) application {
	ctx := patiently(t)
	var client *redis.Client
	if at.primary == "" {
		client = redis.NewClient(&redis.Options{Addr: at.addr})
	} else {
		client = redis.NewFailoverClient(&redis.FailoverOptions{MasterName: at.primary, SentinelAddrs: []string{at.addr}})
	}
	subscription := client.Subscribe(ctx, channel)
	t.Cleanup(func() { _, _ = subscription.Close(), client.Close() })
	inbox := subscription.Channel() // holds more than is published
	return application{
		get:      func(key string) error { return wantStored(client.Get(ctx, key).Result()) },
		set:      func(key string) error { return client.Set(ctx, key, "v", 0).Err() },
		messages: func() int { return len(inbox) },
	}
}

func startRueidis(t *testing.T, at entrance, channel string) application {
	ctx := patiently(t)
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{at.addr}, Sentinel: rueidis.SentinelOption{MasterSet: at.primary}})
	harness.Check(t, err)
	t.Cleanup(client.Close)
	var received atomic.Int64
	go func() {
		// It subscribes again by itself. If it gives up, messages are missing.
		_ = client.Receive(ctx, client.B().Subscribe().Channel(channel).Build(), func(rueidis.PubSubMessage) { received.Add(1) })
	}()
	return application{
		get: func(key string) error {
			return wantStored(client.Do(ctx, client.B().Get().Key(key).Build()).ToString())
		},
		set:      func(key string) error { return client.Do(ctx, client.B().Set().Key(key).Value("v").Build()).Error() },
		messages: func() int { return int(received.Load()) },
	}
}

func startRedisPy(t *testing.T, at entrance, channel string) application {
	args := append([]string{"testdata/outage.py", channel, at.addr}, strings.Fields(at.primary)...)
	python := exec.CommandContext(patiently(t), "/usr/bin/python3", args...)
	python.Stderr = os.Stderr
	in, err := python.StdinPipe()
	harness.Check(t, err)
	out, err := python.StdoutPipe()
	harness.Check(t, err)
	harness.Check(t, python.Start())
	t.Cleanup(func() { _ = python.Wait() }) // the end of the test's context kills it
	answers := bufio.NewScanner(out)
	ask := func(line string) string {
		if _, err := fmt.Fprintln(in, line); err != nil || !answers.Scan() {
			t.Error("redis-py has ended (this test needs: apt-get install python3-redis)")
		}
		return answers.Text()
	}
	do := func(line string) error {
		if answer := ask(line); answer != "ok" {
			return errors.New(answer)
		}
		return nil
	}
	return application{
		get: func(key string) error { return do("get " + key) },
		set: func(key string) error { return do("set " + key) },
		messages: func() int {
			n, _ := strconv.Atoi(ask("messages")) // ask has reported a failure
			return n
		},
	}
}

// A witness is an application, with the errors that reached it.
type witness struct {
	application
	name   string // also its channel
	errors []error
}

func (w *witness) note(err error) {
	if err != nil {
		w.errors = append(w.errors, err)
	}
}

// A comparison puts each library through one event, directly and through both modes.
type comparison struct {
	t               *testing.T
	sidecars        []string
	direct, proxied []*witness
	counterpart     map[*witness]*witness // the direct one of the same library
	reads           atomic.Int64
	running         sync.WaitGroup
}

func startComparison(t *testing.T, primary *harness.Redis, direct entrance, upstream string) *comparison {
	c := &comparison{t: t, counterpart: map[*witness]*witness{}}
	for _, mode := range harness.UpstreamModes {
		c.sidecars = append(c.sidecars, harness.StartProxy(t, mode.Args(upstream, harness.Rules("session:* idle=1h")...)...).Addr)
	}
	// No key is read twice, so that no copy in cache mode hides the event.
	harness.Connect(t, primary.Addr).Must("EVAL", "for i=1,200 do redis.call('SET','session:'..i,'v') end", "0")
	for library, start := range libraries {
		plain := &witness{application: start(t, direct, library), name: library}
		c.direct = append(c.direct, plain)
		for i, mode := range harness.UpstreamModes {
			name := library + "/" + string(mode)
			w := &witness{application: start(t, entrance{addr: c.sidecars[i]}, name), name: name}
			c.proxied, c.counterpart[w] = append(c.proxied, w), plain
		}
	}
	harness.Eventually(t, "all have subscribed", func() bool { return c.subscribed(primary) })
	c.readPhase()
	for _, w := range c.all() {
		if len(w.errors) > 0 {
			t.Fatalf("%s fails before the event: %v", w.name, w.errors)
		}
	}
	return c
}

func (c *comparison) all() []*witness { return slices.Concat(c.direct, c.proxied) }

func (c *comparison) read(w *witness) { w.note(w.get(fmt.Sprint("session:", c.reads.Add(1)))) }

func (c *comparison) readPhase() {
	for _, w := range c.all() {
		c.running.Go(func() {
			for range readsInPhase {
				c.read(w)
			}
		})
	}
	c.running.Wait()
}

func (c *comparison) subscribed(primary *harness.Redis) bool {
	channels, err := (&harness.Node{Redis: primary}).Do("PUBSUB", "CHANNELS")
	return err == nil && !slices.ContainsFunc(c.all(), func(w *witness) bool { return !slices.Contains(channels.Strings(), w.name) })
}

// holdWrites gives each application a write that a pause keeps in flight, so that the
// event hits them all alike. Each sends a read as soon as its write has ended.
func (c *comparison) holdWrites(admin *harness.Conn) {
	admin.Must("CLIENT", "PAUSE", "60000", "WRITE")
	hold := func(witnesses []*witness, connections int) {
		for _, w := range witnesses {
			c.running.Go(func() {
				w.note(w.set("session:" + w.name))
				c.read(w)
			})
		}
		harness.Eventually(c.t, "the writes are held", func() bool { return admin.InfoInt("blocked_clients") >= int64(connections) })
	}
	hold(c.direct, len(c.direct))
	hold(c.proxied, len(c.direct)+len(c.sidecars)) // they may share a connection
}

func awaitRecovery(done func() bool) {
	for end := time.Now().Add(recovery); !done() && time.Now().Before(end); {
		time.Sleep(20 * time.Millisecond)
	}
}

// judge lets the applications go on once the event is over, and compares what they saw.
func (c *comparison) judge(primary *harness.Redis) {
	t := c.t
	c.running.Wait()
	awaitRecovery(func() bool { return c.subscribed(primary) })
	c.readPhase()
	publisher := harness.Connect(t, primary.Addr)
	for _, w := range c.all() {
		for range published {
			publisher.Must("PUBLISH", w.name, "x")
		}
	}
	awaitRecovery(func() bool {
		return !slices.ContainsFunc(c.all(), func(w *witness) bool { return w.messages() < published })
	})

	for _, w := range c.proxied {
		plain := c.counterpart[w]
		if len(w.errors) > len(plain.errors) {
			t.Errorf("%s saw the errors %q, but directly only %q", w.name, w.errors, plain.errors)
		}
		if got, want := w.messages(), plain.messages(); got < want || want == 0 {
			t.Errorf("%s got %d of %d messages, and directly %d", w.name, got, published, want)
		}
	}
}

func TestLibrariesFareNoWorseInARestart(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	c := startComparison(t, server, entrance{addr: server.Addr}, server.URL())
	admin := harness.Connect(t, server.Addr)
	admin.Must("SAVE")
	c.holdWrites(admin)
	server.Kill()
	time.Sleep(300 * time.Millisecond)
	harness.Check(t, server.Restart())
	c.judge(server)
}

func TestLibrariesFareNoWorseWithKilledConnections(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	c := startComparison(t, server, entrance{addr: server.Addr}, server.URL())
	admin := harness.Connect(t, server.Addr)
	c.holdWrites(admin)
	// In one write, so that nobody reconnects in between and is hit twice.
	admin.Write(harness.Encode("CLIENT", "KILL", "TYPE", "normal") + harness.Encode("CLIENT", "KILL", "TYPE", "pubsub"))
	admin.Read()
	admin.Read()
	admin.Must("CLIENT", "UNPAUSE")
	c.judge(server)
}

// No command is in flight here: a failover takes about as long as the libraries go on
// retrying, so chance would decide which of them fail.
func TestLibrariesFareNoWorseInASentinelFailover(t *testing.T) {
	t.Parallel()
	group := harness.StartSentinel(t, harness.TopologyOptions{})
	old := group.Primary()
	c := startComparison(t, old.Redis, entrance{group.Sentinels[0].Addr, harness.SentinelName}, group.URL())
	harness.Check(t, old.AwaitReplica())
	old.Kill()
	next, err := group.Failover()
	harness.Check(t, err)
	c.judge(next.Redis)
}
