package load

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"math"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// Benchmark is a load of uniformly random reads by redis-benchmark. That program
// fails on an error reply but takes a null for an answer, so the caller must ask the
// server whether the reads hit.
type Benchmark struct {
	Shape
	Addr    string
	Keys    int
	Sliding bool // GETEX in place of GET
	TLS     bool
	Cluster bool // talk to every node, each of which holds Keys keys in one slot
}

// Requests returns how many reads take about length at this rate: a whole number
// of round trips for each client.
func (b Benchmark) Requests(rate float64, length time.Duration) int {
	round := b.Clients * b.Pipeline
	return round * max(2, int(rate*length.Seconds())/round)
}

// Calibrate runs ever longer bursts until one lasts half of length, and returns its rate.
func (b Benchmark) Calibrate(ctx context.Context, length time.Duration) (rate float64, err error) {
	const bursts = 6
	requests := max(100, 2*b.Clients*b.Pipeline)
	for range bursts {
		result, err := b.Run(ctx, requests, length)
		if err != nil {
			return 0, err
		}
		if rate = result.Rate(); result.Elapsed >= length/2 {
			break
		}
		requests = b.Requests(rate, length)
	}
	return rate, nil
}

// Run sends so many reads, which should take about the expected time.
func (b Benchmark) Run(ctx context.Context, requests int, expected time.Duration) (Result, error) {
	var result Result
	var err error
	read := func() { result, err = b.send(ctx, requests, expected, readWords(b.Sliding)) }
	if !b.Cluster {
		read()
		return result, err
	}
	elapsed, watchErr := busyTime(b.Addr, read)
	result.Elapsed = elapsed
	return result, cmp.Or(err, watchErr)
}

// Fill writes the keys, which in a Cluster only redis-benchmark can name. It picks
// them at random, so it writes enough to leave each a chance of 2e-9 to be missed.
func (b Benchmark) Fill(ctx context.Context, nodes int, value string) error {
	_, err := b.send(ctx, 20*nodes*b.Keys, 0, []string{"SET", value, "PX", Millis(Window)})
	return err
}

func (b Benchmark) send(ctx context.Context, requests int, expected time.Duration, words []string) (Result, error) {
	host, port, err := net.SplitHostPort(b.Addr)
	if err != nil {
		return Result{}, err
	}
	args := []string{"-h", host, "-p", port, "--csv", "-n", strconv.Itoa(requests), "-r", strconv.Itoa(b.Keys),
		"-c", strconv.Itoa(b.Clients), "-P", strconv.Itoa(b.Pipeline)}
	if b.TLS {
		args = append(args, "--tls", "--insecure") // the server is on loopback, and checking it is not measured
	}
	key := keyPrefix + "__rand_int__"
	if b.Cluster {
		const tag = "{tag}"
		args, key = append(args, "--cluster"), tag+key[len(tag):]
	}

	ctx, cancel := context.WithTimeout(ctx, harness.Patience+10*expected)
	defer cancel()
	cmd := exec.CommandContext(ctx, "redis-benchmark", slices.Concat(args, words[:1], []string{key}, words[1:])...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return Result{}, fmt.Errorf("redis-benchmark: %w: %.500s", cmp.Or(ctx.Err(), err), complaints.String())
	}
	return parseBenchmark(string(out), requests)
}

// parseBenchmark reads the output of --csv, which in a Cluster follows a list of nodes.
func parseBenchmark(out string, requests int) (Result, error) {
	start := strings.Index(out, `"test",`)
	rows, err := csv.NewReader(strings.NewReader(out[max(start, 0):])).ReadAll()
	if start < 0 || err != nil || len(rows) != 2 {
		return Result{}, fmt.Errorf("redis-benchmark (6.2 or later is needed) printed no result: %.300q", out)
	}
	var figures [4]float64
	for i, name := range []string{"rps", "p50_latency_ms", "p99_latency_ms", "max_latency_ms"} {
		column := slices.Index(rows[0], name)
		if column < 0 {
			return Result{}, fmt.Errorf("redis-benchmark printed no %s", name)
		}
		if figures[i], err = strconv.ParseFloat(rows[1][column], 64); err != nil {
			return Result{}, fmt.Errorf("redis-benchmark's %s: %w", name, err)
		}
	}
	if !(figures[0] > 0) {
		return Result{}, fmt.Errorf("redis-benchmark printed a rate of %v", figures[0])
	}
	millis := func(ms float64) time.Duration { return time.Duration(math.Round(ms * float64(time.Millisecond))) }
	return Result{
		Commands: requests, Reads: requests,
		// Its clock counts whole milliseconds, and under one it prints the rate "inf".
		Elapsed: millis(max(1, 1000*float64(requests)/figures[0])),
		P50:     millis(figures[1]), P99: millis(figures[2]), Longest: millis(figures[3]),
	}, nil
}
