// Package survey looks over an upstream from outside the data path: whether the
// proxy can work with it, and which ruled keys have no TTL. Nothing that it
// reports, errors included, holds a key.
package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/ttipolicy"
)

// maxDatabases bounds the search for databases where INFO is forbidden.
const maxDatabases = 256

// RuleCount counts the keys that one rule takes.
type RuleCount struct {
	Rule       string `json:"rule"`
	Keys       int64  `json:"keys"`
	WithoutTTL int64  `json:"without_ttl"`
	Adopted    int64  `json:"adopted,omitempty"`
}

func newRuleCounts(rules *ttipolicy.Set) []RuleCount {
	counts := make([]RuleCount, rules.Len())
	for i := range counts {
		counts[i].Rule = rules.Rule(i).String()
	}
	return counts
}

// A node is a primary, as it describes itself.
type node struct {
	addr, version string
	replica       bool // possible only under a plain URL
	evicts        bool // it has a maxmemory and a policy that deletes keys
	databases     []database
}

// A database is one that holds keys, on one node.
type database struct {
	addr   string
	number int
	keys   int64
}

// withConn runs do on a connection of its own, which closes when ctx ends.
func withConn(ctx context.Context, e *endpoint.Endpoint, addr string, db int, do func(*endpoint.Conn) error) error {
	conn, err := e.Connect(ctx, addr, e.Credentials(), db)
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, conn.Close)()
		err = do(conn)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func primaries(shards []endpoint.Shard) []string {
	addrs := make([]string, len(shards))
	for i, shard := range shards {
		addrs[i] = shard.Addr
	}
	slices.Sort(addrs)
	return slices.Compact(addrs)
}

func describe(ctx context.Context, e *endpoint.Endpoint, addr string) (n node, err error) {
	n.addr = addr
	err = withConn(ctx, e, addr, 0, func(conn *endpoint.Conn) error {
		// HELLO, unlike INFO, is open to every user.
		hello, err := conn.Do(ctx, "hello", 2).Slice()
		if err != nil {
			return conn.Explain(err)
		}
		field := func(name string) (value string) {
			if i := slices.Index(hello, any(name)); i >= 0 && i+1 < len(hello) {
				value, _ = hello[i+1].(string)
			}
			return value
		}
		n.version, n.replica = field("version"), field("role") == "replica"
		switch mode := field("mode"); {
		case mode == "sentinel":
			return endpoint.TopologyError{Addr: addr, Finding: "is a sentinel; use redis+sentinel://HOST:PORT/NAME"}
		case e.Topology() == endpoint.Cluster:
		case mode == "cluster" || strings.Contains(conn.Info(ctx, "cluster").Val(), "cluster_enabled:1"):
			return notForPlainURL(addr)
		}
		n.evicts = endpoint.Evicts(conn.Info(ctx, "memory").Val()) // empty if the ACL forbids it
		n.databases, err = listDatabases(ctx, conn)
		return conn.Explain(err)
	})
	return n, err
}

func listDatabases(ctx context.Context, conn *endpoint.Conn) (found []database, err error) {
	info, err := conn.Info(ctx, "keyspace").Result()
	for line := range strings.Lines(info) {
		db := database{addr: conn.Addr}
		if _, err := fmt.Sscanf(line, "db%d:keys=%d", &db.number, &db.keys); err == nil {
			found = append(found, db)
		}
	}
	if !endpoint.IsReply(err) {
		return found, err
	}
	for number := range maxDatabases {
		if number > 0 {
			if err := conn.Do(ctx, "select", number).Err(); endpoint.IsReply(err) {
				break
			}
		}
		keys, err := conn.DBSize(ctx).Result()
		if err != nil && !endpoint.IsReply(err) {
			return nil, err
		}
		if err != nil || keys > 0 {
			found = append(found, database{conn.Addr, number, keys})
		}
	}
	return found, nil
}

// A scanner walks one database, without using any key.
type scanner struct {
	conn   *endpoint.Conn
	db     int
	rules  *ttipolicy.Set
	cursor uint64
	done   bool
}

// A batch is what one step of a scan found.
type batch struct {
	scanned    int64 // keys, ruled or not; records do not count
	ruled      []ruledKey
	unreadable int64 // ruled keys whose TTL could not be read
}

type ruledKey struct {
	name     string
	rule     int
	immortal bool
}

// next scans about size keys further, and looks at no more than limit of them.
func (s *scanner) next(ctx context.Context, size, limit int) (b batch, err error) {
	names, cursor, err := s.conn.Scan(ctx, s.cursor, "", int64(size)).Result()
	if err != nil {
		return b, s.conn.Explain(err)
	}
	s.cursor, s.done = cursor, cursor == 0
	names = slices.DeleteFunc(names, func(name string) bool {
		_, isRecord := record.Owner([]byte(name))
		return isRecord
	})
	names = names[:min(len(names), limit)]
	b.scanned = int64(len(names))
	pipe := s.conn.Pipeline()
	var ttls []*redis.Cmd
	for _, name := range names {
		if rule := s.rules.Find(s.db, []byte(name)); rule >= 0 {
			b.ruled = append(b.ruled, ruledKey{name: name, rule: rule})
			ttls = append(ttls, pipe.Do(ctx, "pttl", name))
		}
	}
	_, _ = pipe.Exec(ctx) // each command has its own error
	for i, reply := range ttls {
		ttl, err := reply.Int64()
		if concernsOneKey(err) {
			b.unreadable++
		} else if err != nil {
			return b, s.conn.Explain(err)
		}
		b.ruled[i].immortal = ttl == -1
	}
	return b, nil
}

func (b batch) tally(counts []RuleCount) {
	for _, key := range b.ruled {
		counts[key.rule].Keys++
		if key.immortal {
			counts[key.rule].WithoutTTL++
		}
	}
}

// errorCode returns the first word of an error reply, and "" for other errors.
func errorCode(err error) (code string) {
	if reply, ok := errors.AsType[redis.Error](err); ok {
		code, _, _ = strings.Cut(reply.Error(), " ")
	}
	return code
}

// concernsOneKey reports whether other keys may fare better: this one is
// forbidden to the user, or is moving to another node.
func concernsOneKey(err error) bool {
	return slices.Contains([]string{"NOPERM", "MOVED", "ASK", "TRYAGAIN"}, errorCode(err))
}
