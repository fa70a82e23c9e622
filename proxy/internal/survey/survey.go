// Package survey looks over an upstream from outside the data path: what keys it
// holds, whether the proxy can work with it, and what the rules would do to its
// keys. Nothing that it reports, errors included, holds a key.
package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
)

// maxDatabases bounds the search for databases where INFO is forbidden.
const maxDatabases = 256

// A node is a primary, as it describes itself.
type node struct {
	addr, version string
	replica       bool // possible only under a plain URL
	evicts        bool // it has a maxmemory and a policy that deletes keys
	databases     []database
	partial       bool // the user may not look for other databases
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
		return conn.Explain(n.listDatabases(ctx, conn))
	})
	return n, err
}

// describeAll describes every primary.
func describeAll(ctx context.Context, e *endpoint.Endpoint) (nodes []node, err error) {
	shards, err := e.Discover(ctx, e.Credentials())
	if err != nil {
		return nil, err
	}
	for _, addr := range primaries(shards) {
		n, err := describe(ctx, e, addr)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}

func (n *node) listDatabases(ctx context.Context, conn *endpoint.Conn) error {
	info, err := conn.Info(ctx, "keyspace").Result()
	for line := range strings.Lines(info) {
		db := database{addr: conn.Addr}
		if _, err := fmt.Sscanf(line, "db%d:keys=%d", &db.number, &db.keys); err == nil {
			n.databases = append(n.databases, db)
		}
	}
	if !endpoint.IsReply(err) {
		return err
	}
	for number := range maxDatabases {
		if number > 0 {
			if err := conn.Do(ctx, "select", number).Err(); endpoint.IsReply(err) {
				n.partial = errorCode(err) == "NOPERM"
				break
			}
		}
		keys, err := conn.DBSize(ctx).Result()
		if err != nil && !endpoint.IsReply(err) {
			return err
		}
		if err != nil || keys > 0 {
			n.databases = append(n.databases, database{conn.Addr, number, keys})
		}
	}
	return nil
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
