package differential

import (
	"slices"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// A family is a set of command templates, one to a line.
//
//	a|b      one of these; an empty choice is left out
//	a,b      two arguments
//	;        ends a command; the next is sent with it
//	<str>    a key meant for that type, in this step's slot (generator.argument has the rest)
//	<far>    a string key, in any slot outside a transaction
//	<same>   the key before
type family struct {
	name      string
	templates string
	intact    bool // a damaged command would block, or its reply depend on chance or on a TTL
	alone     bool // never inside MULTI
	only      []keyClass
}

// Set members are integers, which Redis keeps sorted; other sets come out in an
// order that differs from one Redis process to the next. TTLs outlast the test.
var families = []family{
	{name: "strings", templates: `
		GET <str>
		GET <str>
		SET <str> <val>
		SET <str> <val> |NX|XX |GET |KEEPTTL|EX,<secs>|PX,<ms>|EXAT,<at>|PXAT,<msat>
		SET <str> <val> EX,<secs>|KEEPTTL|NX PX,<ms>|XX|KEEPTTL
		SETNX|GETSET|APPEND <str> <val>
		SETEX <str> <secs> <val>
		PSETEX <str> <ms> <val>
		GETEX <str> |PERSIST|EX,<secs>|PX,<ms>|EXAT,<at>|PXAT,<msat>
		GETDEL|STRLEN|INCR|DECR <str>
		INCRBY|DECRBY <str> <int>
		INCRBYFLOAT <str> 0.5|-2.25|3
		GETRANGE|SUBSTR <str> <int> <int>
		SETRANGE <str> <int> <val>
		MGET <far> <far> |<far>|<hash>
		MSET <far> <val> |<far>,<val>
		MSETNX <str> <val> <str> <val>`},
	{name: "hashes", templates: `
		HSET|HMSET <hash> <field> <val> |<field>,<val>
		HSETNX <hash> <field> <val>
		HGET|HEXISTS|HSTRLEN|HDEL <hash> <field>
		HMGET|HDEL <hash> <field> <field>
		HGETALL|HKEYS|HVALS|HLEN <hash>
		HINCRBY|HINCRBYFLOAT <hash> <field> <int>`},
	{name: "sets", templates: `
		SADD <set> <int> <int> <int>
		SREM|SISMEMBER <set> <int>
		SMISMEMBER <set> <int> <int>
		SMEMBERS|SCARD <set>
		SMOVE <set> <set> <int>
		SINTER|SUNION|SDIFF <set> <set>
		SINTERSTORE|SUNIONSTORE|SDIFFSTORE <set> <set> <set>
		SINTERCARD 2 <set> <set>`, intact: true},
	{name: "random picks of everything", intact: true, templates: `
		SPOP|SRANDMEMBER <set> 1000
		HRANDFIELD <hash> 1000`},
	{name: "keys", templates: `
		DEL|UNLINK|EXISTS|TOUCH <far> |<far>|<any>
		TYPE <any>
		RENAME|RENAMENX <any> <any>
		COPY <any> <any> |REPLACE
		EXPIRE <any> <secs>|<secs>|0|-1
		PEXPIRE <any> <ms>|<ms>|0
		EXPIREAT <any> <at>|<at>|1
		PEXPIREAT <any> <msat>|<msat>|1`},
	{name: "contradictions", intact: true, templates: `
		EXPIRE <any> <secs> NX,XX|GT,LT|NX,GT|soon`},
	{name: "deadlines", only: []keyClass{unruled}, templates: `
		TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST <any>
		EXPIRE <any> <secs> NX|XX
		EXPIREAT <any> <at> NX|XX|GT|LT`},
	{name: "listing", alone: true, intact: true, templates: `
		KEYS *|*str*|t*`},
	{name: "counting", alone: true, only: []keyClass{unruled, fixed}, templates: `
		DBSIZE`},
	{name: "databases", intact: true, templates: `
		SELECT 0|0|1|16|x
		MOVE <any> 0|1
		COPY <any> <any> DB 0|1 |REPLACE`},
	{name: "connection", intact: true, templates: `
		PING |<val>
		ECHO <val>
		NOSUCHCOMMAND|MODULE.GET <str> |<val>
		GET`},
	{name: "client names", intact: true, alone: true, templates: `
		CLIENT GETNAME
		CLIENT SETNAME web|worker|<val>`},
	{name: "lists", templates: `
		LPUSH|RPUSH|LPUSHX|RPUSHX <list> <val> |<val>
		LPOP|RPOP <list> |2
		LLEN <list>
		LINDEX <list> <int>
		LRANGE|LTRIM <list> <int> <int>
		LSET|LREM <list> <int> <val>
		LINSERT <list> BEFORE|AFTER <val> <val>
		LPOS <list> <val> |COUNT,0
		RPOPLPUSH <list> <list>
		LMOVE <list> <list> LEFT|RIGHT LEFT|RIGHT
		LMPOP 2 <list> <list> LEFT|RIGHT
		SORT|SORT_RO <list> ALPHA |DESC
		SORT <list> ALPHA STORE <list>`},
	{name: "sorted sets", templates: `
		ZADD <zset> |NX|XX|GT|CH|INCR <int> <field>
		ZINCRBY <zset> 1.5 <field>
		ZSCORE|ZMSCORE|ZRANK|ZREVRANK|ZREM <zset> <field>
		ZRANGE|ZREVRANGE|ZRANGEBYSCORE <zset> <int> <int> |WITHSCORES
		ZCOUNT|ZREMRANGEBYRANK|ZREMRANGEBYSCORE <zset> <int> <int>
		ZCARD|ZPOPMIN|ZPOPMAX <zset>
		ZUNION|ZINTER|ZDIFF 2 <zset> <zset> |WITHSCORES
		ZUNIONSTORE|ZINTERSTORE|ZDIFFSTORE <zset> 2 <zset> <zset>
		ZRANGESTORE <zset> <zset> 0 -1
		ZMPOP 2 <zset> <zset> MIN|MAX`},
	{name: "streams", intact: true, templates: `
		XADD <stream> |NOMKSTREAM|MAXLEN,3 <serial> <field> <val>
		XLEN <stream>
		XRANGE <stream> - +
		XREAD |COUNT,2 STREAMS <stream> <stream> 0 0
		XTRIM <stream> MAXLEN 1
		XGROUP CREATE <stream> g 0 |MKSTREAM
		XREADGROUP GROUP g c STREAMS <stream> >
		XPENDING <stream> g
		XINFO GROUPS <stream>`},
	{name: "bits", intact: true, templates: `
		SETBIT <str> <int> 0|1
		GETBIT <str> <int>
		BITCOUNT <str>
		BITOP AND|OR|XOR <str> <str> <str>
		BITFIELD <str> INCRBY u8 0 <int> GET u4 4`},
	{name: "counts and places", intact: true, templates: `
		PFADD <hll> <val>
		PFCOUNT|PFMERGE <hll> |<hll>
		GEOADD <geo> <int> <int> <field>
		GEOPOS|GEOHASH|GEODIST <geo> <field> <field>
		GEOSEARCHSTORE <geo> <geo> FROMLONLAT 0 0 BYRADIUS 500 km`},
	{name: "serialising", intact: true, templates: `
		SET <str> <val> ; DUMP <same>
		RESTORE <str> 0|<ms> <dump> |REPLACE
		OBJECT REFCOUNT <hash>`},
	{name: "blocking", intact: true, templates: `
		RPUSH <list> <val> ; BLPOP|BRPOP <same> 0
		RPUSH <list> <val> ; BLMOVE <same> <list> LEFT RIGHT 0
		RPUSH <list> <val> ; BLMPOP 0 1 <same> LEFT
		ZADD <zset> 1 <field> ; BZPOPMIN|BZPOPMAX <same> 0
		BLPOP <list> -1|soon`},
	{name: "scripts", intact: true, templates: `
		EVAL <lua:swap> 1 <str> <val>
		EVAL|EVAL_RO <lua:shapes> 1 <any>
		EVAL <lua:fails> 1 <str>
		EVAL <lua:swap> 2|-1|x <str>
		EVALSHA 0000000000000000000000000000000000000000 1 <str>`},
	{name: "script cache", intact: true, alone: true, templates: `
		SCRIPT LOAD <lua:swap> ; EVALSHA <sha:swap> 1 <str> <val> ; SCRIPT EXISTS <sha:swap>
		SCRIPT FLUSH ; SCRIPT EXISTS <sha:swap>
		FUNCTION LOAD REPLACE <lua:library> ; FCALL peek 1 <str>`},
}

var scripts = map[string]string{
	"swap":    "local old = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], ARGV[1]) return old",
	"shapes":  "return {redis.call('TYPE', KEYS[1]), {1, {'x', {}}, false}, {double=1.5}, {map={a=1}}, {err='E inner'}}",
	"fails":   "redis.call('APPEND', KEYS[1], 'x') return redis.call('LPUSH', KEYS[1], 'x')",
	"library": "#!lua name=lib\nredis.register_function('peek', function(keys) return redis.call('GET', keys[1]) end)",
}

// The families and transcripts that a backend does not serve.
var (
	notStandalone = []string{
		"lists", "sorted sets", "streams", "counts and places", "serialising", "blocking", "scripts",
		"script cache", "sharded channels",
	}
	notOverCluster = []string{"databases", "keyspace events"}
)

func serves(b harness.Backend, name string) bool {
	if b == harness.BackendStandalone {
		return !slices.Contains(notStandalone, name)
	}
	return !b.Clustered() || !slices.Contains(notOverCluster, name)
}
