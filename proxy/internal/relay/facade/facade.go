// Package facade rewrites Redis's replies so that a client sees one plain standalone
// server: no records among its keys, and no Cluster or node address, with which it
// could go around the proxy. An error passes through each function unchanged.
package facade

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// Role answers ROLE for a Cluster, whose real reply names the replicas.
const Role = "*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n"

// Keys takes the records out of a reply to KEYS. It does so in place, as the reply may be large.
func Keys(reply resp.Reply) resp.Reply {
	n, run, ok := reply.Elements()
	if !ok || !record.MayName(run) {
		return reply
	}
	start := len(reply) - len(run)
	kept := reply[:start]
	for len(run) > 0 {
		var name resp.Reply
		name, run = resp.Cut(run)
		if _, isRecord := record.Owner(name.Text()); isRecord {
			n--
		} else {
			kept = append(kept, name...)
		}
	}
	header := redcon.AppendArray(nil, n)
	kept = kept[start-len(header):]
	copy(kept, header)
	return kept
}

// RandomKey gives a record's key in its place, which exists as long as it does. A marker's
// may not, so for that it gives a null.
func RandomKey(reply resp.Reply, p resp.Protocol) resp.Reply {
	if record.IsMarker(reply.Text()) {
		return p.AppendNull(nil)
	}
	if key, isRecord := record.Owner(reply.Text()); isRecord && !reply.IsError() {
		return redcon.AppendBulk(nil, key)
	}
	return reply
}

// Scan takes the records out of a reply to SCAN, and passes its cursor through next
// unless that is nil.
func Scan(reply resp.Reply, next func(uint64) uint64) resp.Reply {
	n, run, _ := reply.Elements()
	if n != 2 {
		return reply
	}
	cursor, keys := resp.Cut(run)
	if position, err := strconv.ParseUint(string(cursor.Text()), 10, 64); err == nil && next != nil {
		cursor = redcon.AppendBulkUint(nil, next(position))
	}
	return slices.Concat([]byte("*2\r\n"), []byte(cursor), []byte(Keys(keys)))
}

// Hello makes a reply to HELLO that of a standalone server.
func Hello(reply resp.Reply) resp.Reply {
	return bytes.Replace(reply, []byte("$4\r\nmode\r\n$7\r\ncluster\r\n"), []byte("$4\r\nmode\r\n$10\r\nstandalone\r\n"), 1)
}

var (
	nodeLines   = regexp.MustCompile(`(?m)^(slave\d+|master_host|master_port|tcp_port|listener\d+):.*\n`)
	nodeAddress = regexp.MustCompile(` laddr=\S+`)
)

// InfoText makes the text of a Cluster node's INFO that of a standalone server.
func InfoText(text []byte) []byte {
	text = bytes.Replace(text, []byte("_mode:cluster\r"), []byte("_mode:standalone\r"), 1)
	text = bytes.Replace(text, []byte("cluster_enabled:1"), []byte("cluster_enabled:0"), 1)
	return nodeLines.ReplaceAll(text, nil)
}

// ClientList puts the proxy's address in place of the node's, also for CLIENT INFO.
func ClientList(reply resp.Reply, p resp.Protocol, local string) resp.Reply {
	if reply.IsError() {
		return reply
	}
	return p.AppendText(nil, nodeAddress.ReplaceAllLiteral(reply.Text(), []byte(" laddr="+local)))
}

// IsMarker reports whether RANDOMKEY has drawn one, and is worth asking again.
func IsMarker(reply resp.Reply) bool { return record.IsMarker(reply.Text()) }

var (
	scriptPlace = regexp.MustCompile(`^-.*@user_script: ?\d+: -| script: [0-9a-f]{40}, on @user_script:\d+\.`)
	scriptACL   = regexp.MustCompile(`(user executing the script|ACL failure in script)`)
)

// Unscripted gives the error of a command that ran inside a script the code that it has outside.
func Unscripted(reply resp.Reply) resp.Reply {
	if scriptACL.Match(reply) {
		return resp.AppendError(nil, "NOPERM this user has no permissions to run this command on these keys")
	}
	if reply = scriptPlace.ReplaceAll(reply, nil); !reply.IsError() {
		return append([]byte("-"), reply...)
	}
	return reply
}
