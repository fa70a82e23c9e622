// Package traffic holds golden transcripts of what the proxy sends to Redis.
//
// Each file in testdata is both a script and its expected outcome:
//
//	backend cache            proxy, cache, cluster or cluster-cache
//	rule s:* idle=1h         as for --rule
//	direct SET s:k v         goes to Redis behind the proxy's back
//	> GET s:k; GET s:j       the client sends these commands in one write
//	& MGET s:k s:j           the same, where the proxy uses several connections at once,
//	                         so that what it sends is sorted by connection
//
// The indented lines under a client's commands are recorded: each command that Redis
// got, after the name of its connection, and then the client's replies. A connection
// is "shared" with other clients, "tracked" for cache mode, or the client's "own".
//
// To accept a change or to fill in new commands, run this and review the diff:
//
//	go test ./test/traffic -update
package traffic
