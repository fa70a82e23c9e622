package standalone

import (
	"maps"
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

// handlers lists the commands served. All else that is true of them is in package command.
var handlers = map[string]handler{
	"get": get, "set": set, "setnx": setNX, "setex": setExpiring(inSeconds), "psetex": setExpiring(inMillis),
	"getset": getSet, "getdel": getDel, "getex": getEx, "mget": mget, "mset": mset, "msetnx": msetNX,
	"append": appendString, "strlen": length(stringType), "getrange": getRange, "substr": getRange, "setrange": setRange,
	"incr": step(1), "decr": step(-1), "incrby": incrBy, "decrby": decrBy, "incrbyfloat": incrByFloat, "lcs": lcs,

	"getbit": getBit, "setbit": setBit, "bitcount": bitCount, "bitpos": bitPos, "bitop": bitOp,
	"bitfield": bitField, "bitfield_ro": bitFieldReadOnly,

	"hget": hget, "hmget": hmget, "hgetall": hgetAll, "hkeys": hkeys, "hvals": hvals, "hlen": length(hashType),
	"hexists": contains(hashType), "hstrlen": hstrlen, "hset": hset, "hmset": hmset, "hsetnx": hsetNX, "hdel": hdel,
	"hincrby": hincrBy, "hincrbyfloat": hincrByFloat, "hrandfield": hrandField, "hscan": scanFields(hashType),

	"sadd": sadd, "srem": srem, "smove": smove, "spop": spop, "scard": length(setType), "smembers": smembers,
	"sismember": contains(setType), "smismember": smisMember, "srandmember": srandMember, "sscan": scanFields(setType),
	"sinter": combine(intersection), "sunion": combine(union), "sdiff": combine(difference), "sintercard": sinterCard,
	"sinterstore": combineInto(intersection, "sinterstore"), "sunionstore": combineInto(union, "sunionstore"),
	"sdiffstore": combineInto(difference, "sdiffstore"),

	"del": del, "unlink": unlink, "exists": countExisting, "touch": touch, "type": typeOf,
	"rename": rename, "renamenx": renameNX, "copy": copyKey, "move": move,
	"keys": keys, "scan": scan, "randomkey": randomKey,
	"dbsize": dbSize, "flushdb": flushDB, "flushall": flushAll, "swapdb": swapDB,

	"expire": expire(inSeconds), "pexpire": expire(inMillis), "expireat": expire(atSeconds), "pexpireat": expire(atMillis),
	"ttl": timeLeft(inSeconds), "pttl": timeLeft(inMillis), "expiretime": timeLeft(atSeconds), "pexpiretime": timeLeft(atMillis),
	"persist": persist,

	"multi": multi, "exec": exec, "discard": discard, "watch": watch, "unwatch": unwatch,

	"subscribe": subscribe(channel), "psubscribe": subscribe(pattern), "ssubscribe": subscribe(shard),
	"unsubscribe": unsubscribe(channel), "punsubscribe": unsubscribe(pattern), "sunsubscribe": unsubscribe(shard),
	"publish": publish(channel), "spublish": publish(shard),

	"ping": ping, "echo": echoBack, "auth": auth, "hello": hello, "select": selectDB, "reset": reset, "quit": quit,
	"info": info, "time": tellTime, "command": commandInfoAll,
	"cluster": noCluster, "asking": noCluster, "readonly": noCluster, "readwrite": noCluster,

	"tti.info": ttiInfo, "tti.why": ttiWhy, "tti.peek": ttiPeek, "tti.rules": ttiRules, "tti.reload": ttiReload,
	"tti.config": ttiConfig, "tti.help": ttiHelp,
}

type subcommand struct {
	name  string
	arity int
	run   handler
}

// containers lists the commands that have subcommands: those served, and Redis's others.
var containers = map[string]struct {
	served []subcommand
	others string
}{
	"client": {[]subcommand{
		{"id", 2, clientID}, {"info", 2, clientInfo}, {"list", -2, clientList}, {"kill", -3, clientKill},
		{"getname", 2, clientGetName}, {"setname", 3, clientSetName}, {"setinfo", 4, clientSetInfo},
		{"reply", 3, clientReply}, {"no-touch", 3, clientNoTouch},
		{"tracking", -3, clientTracking}, {"caching", 3, clientCaching}, {"getredir", 2, clientGetRedir},
	}, "no-evict pause unpause unblock trackinginfo"},
	"command": {[]subcommand{
		{"count", 2, commandCount}, {"list", -2, commandList}, {"info", -2, commandInfo}, {"getkeys", -4, commandGetKeys},
	}, "docs getkeysandflags"},
	"config": {[]subcommand{{"get", -3, configGet}, {"set", -4, configSet}, {"resetstat", 2, configResetStat}}, "rewrite"},
	"memory": {[]subcommand{{"usage", -3, memoryUsage}}, "doctor malloc-stats purge stats"},
	"object": {[]subcommand{{"idletime", 3, objectIdleTime}, {"freq", 3, objectFreq}}, "encoding refcount"},
	"pubsub": {[]subcommand{
		{"channels", -2, listTopics(channel)}, {"numsub", -2, countSubscribers(channel)}, {"numpat", 2, countPatterns},
		{"shardchannels", -2, listTopics(shard)}, {"shardnumsub", -2, countSubscribers(shard)},
	}, ""},
}

func newCommandTable() commandTable {
	bindings := make(map[*command.Spec]*binding)
	bind := func(name string) *binding {
		spec := command.Builtin().Lookup([]byte(name))
		bindings[spec] = &binding{spec: spec, run: handlers[name]}
		return bindings[spec]
	}
	for name := range handlers {
		bind(name)
	}
	for name, container := range containers {
		parent := bind(name)
		parent.subcommands = make(map[string]*binding)
		for _, other := range strings.Fields(container.others) {
			parent.subcommands[other] = nil
		}
		for _, sub := range append(slices.Clip(container.served), subcommand{"help", 2, parent.help}) {
			spec := *parent.spec
			spec.Name, spec.Arity = name+"|"+sub.name, sub.arity
			parent.subcommands[sub.name] = &binding{spec: &spec, run: sub.run}
		}
	}
	return commandTable{bindings: bindings}
}

// help lists the subcommands served.
func (b *binding) help(s *session, _ [][]byte) error {
	lines := []string{b.spec.Name + " <subcommand> [<arg> ...]. Without an upstream, the subcommands are:"}
	for _, name := range slices.Sorted(maps.Keys(b.subcommands)) {
		if b.subcommands[name] != nil {
			lines = append(lines, strings.ToUpper(name))
		}
	}
	s.beginArray(len(lines))
	for _, line := range lines {
		s.addStatus(line)
	}
	return nil
}

// noCluster is how clients that probe for a Cluster learn that this is one server.
func noCluster(*session, [][]byte) error { return failure(backend.ErrNoCluster) }
