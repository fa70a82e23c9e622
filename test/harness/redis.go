package harness

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

const portAttempts = 20

// RedisOptions says how to run redis-server. By default nothing is persisted.
type RedisOptions struct {
	Dir    string   // an existing directory for its configuration and data
	Config string   // the text of its configuration file, which Sentinel needs
	Args   []string // further arguments, such as "--appendonly", "yes"
	Port   int      // 0 picks a free one
	TLS    bool     // Port speaks TLS; Args must name the certificates
}

// Redis is a redis-server process on a loopback port.
type Redis struct {
	*Process
	RedisOptions
	Addr string // host:port
}

// LaunchRedis starts redis-server, or the program that REDIS_SERVER names, and
// waits until it accepts connections.
func LaunchRedis(opts RedisOptions) (*Redis, error) {
	r := &Redis{RedisOptions: opts}
	if err := os.WriteFile(r.configFile(), []byte(opts.Config), 0o600); err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ {
		var err error
		if opts.Port == 0 {
			if r.Port, err = FreePort(); err != nil {
				return nil, err
			}
		}
		if err = r.launch(); err == nil {
			return r, nil
		}
		lostRace := opts.Port == 0 && strings.Contains(err.Error(), "Address already in use")
		if !lostRace || attempt == portAttempts {
			return nil, err
		}
	}
}

// StartRedis starts a redis-server with further arguments, for the length of the test.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	return StartRedisWith(t, RedisOptions{Args: args})
}

// StartDebugRedis is StartRedis for a test that sends DEBUG.
func StartDebugRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	if Has(t, debugSwitch) {
		args = append([]string{"--enable-debug-command", "yes"}, args...)
	}
	return StartRedis(t, args...)
}

// StartRedisWith is StartRedis with all options. Dir defaults to a temporary directory.
func StartRedisWith(t testing.TB, opts RedisOptions) *Redis {
	t.Helper()
	if opts.Dir == "" {
		opts.Dir = t.TempDir()
	}
	r, err := LaunchRedis(opts)
	Check(t, err)
	t.Cleanup(func() { r.Kill() }) // not the method value: Restart replaces the process
	return r
}

// Restart kills the server if it still runs, and starts it again with the same
// port, directory and Args. Call Stop first for a clean shutdown.
func (r *Redis) Restart() error {
	r.Kill()
	return r.launch()
}

// URL returns the server as a value for --upstream.
func (r *Redis) URL() string {
	if r.TLS {
		return "rediss://" + r.Addr
	}
	return "redis://" + r.Addr
}

func (r *Redis) configFile() string { return filepath.Join(r.Dir, "redis.conf") }

var redisReady = regexp.MustCompile(`(?i)ready to accept connections|sentinel id is`)

func (r *Redis) launch() error {
	binary, err := exec.LookPath(cmp.Or(os.Getenv("REDIS_SERVER"), "redis-server"))
	if err != nil {
		return fmt.Errorf("%w: install it (apt-get install redis-server, brew install redis) or set REDIS_SERVER", err)
	}
	port := strconv.Itoa(r.Port)
	r.Addr = net.JoinHostPort("127.0.0.1", port)
	args := []string{r.configFile(), "--bind", "127.0.0.1", "--dir", r.Dir, "--save", ""}
	if r.TLS {
		args = append(args, "--port", "0", "--tls-port", port)
	} else {
		args = append(args, "--port", port)
	}
	process, err := Launch(exec.Command(binary, append(args, r.Args...)...))
	if err != nil {
		return err
	}
	r.Process = process
	return r.awaitLogs(redisReady.MatchString)
}

// FreePort returns a loopback port that was free a moment ago. Both it and its
// Cluster bus port, 10,000 higher, lie below the ephemeral range, so no outgoing
// connection takes them while a server restarts.
func FreePort() (int, error) {
	for range portAttempts {
		port := 12000 + rand.IntN(10000)
		if !reserve(port) {
			continue
		}
		if l, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port))); err == nil {
			return port, l.Close()
		}
	}
	return 0, errors.New("found no free loopback port")
}
