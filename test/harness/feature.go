package harness

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// A Feature is something that the server under test may lack: one of the constants
// below, or the name of a command in upper case, such as "FCALL".
type Feature string

// The features that are not whole commands.
const (
	// Redis70 is the version that the proxy's own replies imitate, down to their wording.
	Redis70 Feature = "the exact replies of Redis 7.0"

	ExpireConditions Feature = "NX, XX, GT and LT in EXPIRE"
	SetNXGet         Feature = "NX together with GET in SET"
	BitRanges        Feature = "BIT and BYTE in ranges"
	KeyPermissions   Feature = "read and write permissions for keys in an ACL"
	Subcommands      Feature = "subcommands in COMMAND and in an ACL"
	ManySettings     Feature = "several settings in one CONFIG"
	NewKeyEvents     Feature = "keyspace events for new keys"
	debugSwitch      Feature = "enable-debug-command"
)

// A server has a feature if it answers the probe with neither an error nor an empty
// array. Versions would not tell: forks have their own, and development builds none.
var probes = map[Feature]string{
	ExpireConditions: "EXPIRE none 1 NX",
	SetNXGet:         "SET k v NX GET",
	BitRanges:        "BITCOUNT k 0 0 BIT",
	KeyPermissions:   "ACL SETUSER probe %R~k",
	Subcommands:      "COMMAND LIST",
	ManySettings:     "CONFIG GET hz port",
	NewKeyEvents:     "CONFIG SET notify-keyspace-events n",
	debugSwitch:      "CONFIG GET enable-debug-command",
}

// Has reports whether the server under test has a feature. The first call starts a
// server to ask.
func Has(t testing.TB, f Feature) bool {
	t.Helper()
	has, err := features()
	Check(t, err)
	return has[f]
}

// Need skips the test unless the server has all of the features. Redis 7.0 runs every
// test, so there it fails instead.
func Need(t testing.TB, all ...Feature) {
	t.Helper()
	for _, f := range all {
		if Has(t, f) {
			continue
		}
		if Has(t, Redis70) {
			t.Fatalf("Redis 7.0 seems to lack %s", f)
		}
		t.Skipf("the server lacks %s", f)
	}
}

// Given runs test as a subtest that needs a feature, so that the rest of t goes on
// without it and the skip still shows.
func Given(t *testing.T, f Feature, test func(*testing.T)) {
	t.Helper()
	t.Run(string(f), func(t *testing.T) {
		Need(t, f)
		test(t)
	})
}

// commandsSince70 are the commands in these suites that came with Redis 7.0.
var commandsSince70 = strings.Fields(`EXPIRETIME PEXPIRETIME LCS SINTERCARD SSUBSCRIBE SUNSUBSCRIBE SPUBLISH
	EVAL_RO SORT_RO FCALL FUNCTION LMPOP BLMPOP ZMPOP`)

// Missing returns the feature of Redis 7.0 that a command uses and the server lacks, or "".
func Missing(t testing.TB, args []string) Feature {
	t.Helper()
	name := strings.ToUpper(args[0])
	says := func(word string) bool {
		return slices.ContainsFunc(args[1:], func(arg string) bool { return strings.EqualFold(arg, word) })
	}
	var used Feature
	switch {
	case slices.Contains(commandsSince70, name):
		used = Feature(name)
	case strings.Contains(name, "EXPIRE") && len(args) > 3:
		used = ExpireConditions
	case name == "SET" && says("NX") && says("GET"):
		used = SetNXGet
	case name == "BITCOUNT" && len(args) > 4, name == "BITPOS" && len(args) > 5:
		used = BitRanges
	case name == "CONFIG" && (says("GET") && len(args) > 3 || says("SET") && len(args) > 4):
		used = ManySettings
	case name == "CONFIG" && says("SET") && says("notify-keyspace-events") && len(args) == 4 && strings.Contains(args[3], "n"):
		used = NewKeyEvents
	case name == "COMMAND" && says("GETKEYS") && len(args) > 2:
		return Missing(t, args[2:])
	case name == "PUBSUB" && (says("SHARDCHANNELS") || says("SHARDNUMSUB")):
		used = "SSUBSCRIBE"
	}
	if used == "" || Has(t, used) {
		return ""
	}
	return used
}

// relayErrors matches the errors that the relay makes itself, in Redis 7.0's words.
var relayErrors = regexp.MustCompile(`^(ERR unknown command|NOAUTH HELLO|ERR Can't execute |ERR wrong number of arguments for 'mset')`)

// Reworded reports whether got is an error of the relay's own, and want the same code
// from a server that has other words than Redis 7.0.
func Reworded(t testing.TB, got, want Reply) bool {
	t.Helper()
	return got.IsError() && relayErrors.MatchString(got.Text) && got.Code() == want.Code() && !Has(t, Redis70)
}

// Omissions counts, by reason, the steps that a test leaves out on this server.
type Omissions map[string]int

// Add counts one omission and returns true, unless the reason is empty.
func (o Omissions) Add(reason string) bool {
	if reason != "" {
		o[reason]++
	}
	return reason != ""
}

// Report shows each reason as a skipped subtest. On Redis 7.0 it is a failure.
func (o Omissions) Report(t *testing.T) {
	t.Helper()
	for _, reason := range slices.Sorted(maps.Keys(o)) {
		t.Run(reason, func(t *testing.T) {
			if Has(t, Redis70) {
				t.Fatal("left out on Redis 7.0")
			}
			t.Skipf("left out %d times, as this server differs from Redis 7.0 in: %s", o[reason], reason)
		})
	}
}

var features = sync.OnceValues(func() (map[Feature]bool, error) {
	dir, err := os.MkdirTemp("", "features")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r, err := LaunchRedis(RedisOptions{Dir: dir})
	if err != nil {
		return nil, err
	}
	defer r.Kill()
	c, err := Dial(r.Addr)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return askFeatures(c)
})

func askFeatures(c *Client) (map[Feature]bool, error) {
	version, err := c.Info("redis_version")
	if err != nil {
		return nil, err
	}
	has := map[Feature]bool{Redis70: strings.HasPrefix(version, "7.0.")}
	commands, err := c.Do("COMMAND")
	if err != nil {
		return nil, err
	}
	for _, command := range commands.Elems {
		has[Feature(strings.ToUpper(command.Elems[0].Text))] = true
	}
	// Without a key, BITCOUNT does not read its options.
	if _, err := c.Do("SET", "k", "v"); err != nil {
		return nil, err
	}
	for f, probe := range probes {
		reply, err := c.Do(strings.Fields(probe)...)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", probe, err)
		}
		has[f] = !reply.IsError() && reply.Raw != "*0\r\n"
	}
	return has, nil
}
