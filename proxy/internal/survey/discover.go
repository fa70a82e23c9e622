package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/survey/census"
)

// DiscoverOptions control [Discover].
type DiscoverOptions struct {
	Sample   int                        // the most keys to look at; 0 is all
	Rate     int                        // the most keys to scan in a second; 0 is no limit
	Progress func(sampled, about int64) // if set, called after each batch
}

// A DiscoverReport describes a sample of an upstream's keys. Its lists are never nil.
type DiscoverReport struct {
	Upstream   string   `json:"upstream"` // the URL without credentials
	Topology   string   `json:"topology"` // single, sentinel or cluster
	Primaries  []string `json:"primaries"`
	Total      int64    `json:"total"`      // keys and records in the upstream, at the start
	Sampled    int64    `json:"sampled"`    // keys in the patterns
	Unreadable int64    `json:"unreadable"` // further keys: forbidden to the user, or moving to another node
	census.Findings
	Warnings []string `json:"warnings"`
}

// Discover samples every database of every primary. It sends only commands that leave even
// a key's idle time as it is. The report is good also with an error, as far as the scan came.
func Discover(ctx context.Context, e *endpoint.Endpoint, o DiscoverOptions) (DiscoverReport, error) {
	d := discoverer{DiscoverOptions: o}
	d.report = DiscoverReport{Upstream: e.String(), Topology: e.Topology().String(), Primaries: []string{}, Warnings: []string{}}
	err := d.run(ctx, e)
	switch refusal := endpoint.Refusal(err); {
	case strings.HasPrefix(refusal, "NOAUTH"):
		err = fmt.Errorf("%w; give the password in the URL, or as upstream-password (sentinel-password for a sentinel)", err)
	case strings.HasPrefix(refusal, "NOPERM"):
		err = fmt.Errorf("%w; %s", err, neededRights)
	}
	d.report.Findings = d.census.Findings()
	return d.report, err
}

const neededRights = "discover needs a user who may run SCAN, TYPE and PTTL on the keys, and SELECT for other databases"

type discoverer struct {
	DiscoverOptions
	report  DiscoverReport
	census  census.Census
	scanned int64
	// noObject says that OBJECT was refused. It is not asked again, which would flood the ACL log.
	noObject bool
}

func (d *discoverer) run(ctx context.Context, e *endpoint.Endpoint) (failure error) {
	nodes, err := describeAll(ctx, e)
	if err != nil {
		return err
	}
	var databases []database
	for _, n := range nodes {
		d.report.Primaries = append(d.report.Primaries, n.addr)
		databases = append(databases, n.databases...)
		for _, db := range n.databases {
			d.report.Total += db.keys
		}
		if n.partial && e.Topology() != endpoint.Cluster {
			note(&d.report.Warnings, "the user may run neither INFO nor SELECT, so only database 0 was sampled")
		}
	}
	s := scanner{endpoint: e, rate: d.Rate}
	for db, share := range shares(databases, cmp.Or(d.Sample, math.MaxInt), &d.scanned) {
		err := s.scan(ctx, db, share, func(conn *endpoint.Conn, names []string) error {
			return d.visit(ctx, conn, db.number, names)
		})
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil && failure == nil { // the other databases may fare better
			failure = fmt.Errorf("database %d: %w", db.number, err)
		}
	}
	if failure == nil && d.report.Sampled == 0 && d.report.Unreadable > 0 {
		return errors.New("no key could be inspected; " + neededRights)
	}
	if d.report.Unreadable > 0 {
		note(&d.report.Warnings, "%d keys are left out: the user may not run TYPE or PTTL on them, or their slots were moving", d.report.Unreadable)
	}
	return failure
}

func (d *discoverer) visit(ctx context.Context, conn *endpoint.Conn, db int, names []string) error {
	type inspection struct{ dataType, ttl, encoding *redis.Cmd }
	pipe, replies := conn.Pipeline(), make([]inspection, len(names))
	for i, name := range names {
		replies[i] = inspection{dataType: pipe.Do(ctx, "type", name), ttl: pipe.Do(ctx, "pttl", name)}
		if !d.noObject {
			replies[i].encoding = pipe.Do(ctx, "object", "encoding", name)
		}
	}
	_, _ = pipe.Exec(ctx) // each command has its own error
	for i, reply := range replies {
		dataType, typeErr := reply.dataType.Text()
		ttl, ttlErr := reply.ttl.Int64()
		switch err := cmp.Or(typeErr, ttlErr); {
		case concernsOneKey(err):
			d.report.Unreadable++
		case err != nil:
			return conn.Explain(err)
		case dataType != "none" && ttl != resp.NoKey:
			d.report.Sampled++
			d.census.Add(census.Key{DB: db, Name: names[i], Type: dataType, TTL: ttl, Integer: d.isInteger(reply.encoding)})
		}
	}
	d.scanned += int64(len(names))
	if d.Progress != nil {
		d.Progress(d.scanned, min(d.report.Total, int64(cmp.Or(d.Sample, math.MaxInt))))
	}
	return nil
}

// isInteger reads the reply to OBJECT ENCODING, if that was sent.
func (d *discoverer) isInteger(reply *redis.Cmd) bool {
	if reply == nil {
		return false
	}
	encoding, err := reply.Text()
	if code := errorCode(err); code == "NOPERM" || code == "ERR" {
		d.noObject = true
		note(&d.report.Warnings, "OBJECT ENCODING is refused, so counters are known only by their names and TTLs")
	}
	return encoding == "int"
}
