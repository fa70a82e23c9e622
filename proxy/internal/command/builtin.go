package command

// A group gives the same facts to several commands, each written name/arity.
type group struct {
	names string
	spec  Spec
}

var (
	one   = at(1, 1)
	two   = at(1, 2)
	all   = at(1, -1)
	pairs = all.every(2)
	sub   = at(2, 2) // the key follows a subcommand
	xread = layout{kind: afterStreams, step: 1}
)

const grows = Writes | Grows

// groups lists the commands of Redis 6.2 to 8 and Valkey. The upstream's own
// COMMAND reply adds any others.
var groups = []group{
	// Inspection.
	{`ttl/2 pttl/2 expiretime/2 pexpiretime/2 type/2 dump/2 httl/-5 hpttl/-5 hexpiretime/-5 hpexpiretime/-5`,
		Spec{keys: one, action: Inspect}},
	{`exists/-2`, Spec{keys: all, action: Inspect, Spread: SplitCount}},
	{`object/-2 memory/-2`, Spec{keys: sub, action: Inspect}},

	// Reads.
	{`get/2 hget/3 hmget/-3 hgetall/2 hexists/3 sismember/3 smembers/2`, Spec{keys: one, action: Read, Flags: Cacheable}},
	{`mget/-2`, Spec{keys: all, action: Read, Flags: Cacheable, Spread: SplitValues}},
	{`touch/-2`, Spec{keys: all, action: Read, Spread: SplitCount}},
	{`strlen/2 getrange/4 substr/4 getbit/3 bitcount/-2 bitpos/-3 bitfield_ro/-2 digest/2
	  hkeys/2 hvals/2 hlen/2 hstrlen/3 hrandfield/-2 hscan/-3 llen/2 lindex/3 lrange/4 lpos/-3
	  scard/2 smismember/-3 srandmember/-2 sscan/-3 sort_ro/-2
	  zcard/2 zcount/4 zlexcount/4 zscore/3 zmscore/-3 zrank/-3 zrevrank/-3 zrandmember/-2 zscan/-3
	  zrange/-4 zrevrange/-4 zrangebyscore/-4 zrevrangebyscore/-4 zrangebylex/-4 zrevrangebylex/-4
	  geodist/-4 geohash/-2 geopos/-2 geosearch/-7 georadius_ro/-6 georadiusbymember_ro/-5
	  xlen/2 xrange/-4 xrevrange/-4 xpending/-3
	  arcount/2 arget/3 argetrange/4 argrep/-6 arinfo/-2 arlastitems/-3 arlen/2 armget/-3 arnext/2 arop/-5 arscan/-4`, Spec{keys: one, action: Read}},
	{`sinter/-2 sunion/-2 sdiff/-2 pfcount/-2`, Spec{keys: all, action: Read}},
	{`sintercard/-3 zintercard/-3 zinter/-3 zunion/-3 zdiff/-3`, Spec{keys: countAt(1), action: Read}},
	{`lcs/-3`, Spec{keys: two, action: Read}},
	{`xinfo/-2`, Spec{keys: sub, action: Read}},
	{`xread/-4`, Spec{keys: xread, action: Read, Flags: Blocks}},
	{`eval_ro/-3 evalsha_ro/-3 fcall_ro/-3`, Spec{keys: countAt(2), action: Read, Flags: Freeform}},

	// Writes that need the key to exist.
	{`hdel/-3 hgetdel/-5 hgetex/-5 hpersist/-5 hexpire/-6 hpexpire/-6 hexpireat/-6 hpexpireat/-6
	  lpop/-2 rpop/-2 lrem/4 ltrim/4 srem/-3 spop/-2 zrem/-3 zpopmin/-2 zpopmax/-2
	  zremrangebyrank/4 zremrangebyscore/4 zremrangebylex/4
	  xack/-4 xackdel/-6 xdel/-3 xdelex/-5 xtrim/-4 xclaim/-6 xautoclaim/-6 xcfgset/-2 xnack/-7
	  ardel/-3 ardelrange/-4 arseek/3`, Spec{keys: one, action: Modify, Flags: Writes}},
	{`delex/-2 delifeq/3`, Spec{keys: one, action: Modify, Flags: Writes, refine: conditional(IfCounts)}},
	{`lpushx/-3 rpushx/-3 linsert/5 lset/4 xsetid/-3 xidmprecord/5`, Spec{keys: one, action: Modify, Flags: grows}},
	{`lmpop/-4 zmpop/-4`, Spec{keys: countAt(1), action: Modify, Flags: Writes}},
	{`blpop/-3 brpop/-3 bzpopmin/-3 bzpopmax/-3`, Spec{keys: at(1, -2), action: Modify, Flags: Writes | Blocks}},
	{`blmpop/-5 bzmpop/-5`, Spec{keys: countAt(2), action: Modify, Flags: Writes | Blocks}},
	{`xreadgroup/-7`, Spec{keys: xread, action: Modify, Flags: Writes | Blocks}},

	// Writes that may create a key.
	{`getset/3 append/3 setrange/4 setbit/4 bitfield/-2 incr/2 decr/2 incrby/3 decrby/3 incrbyfloat/3
	  hset/-4 hmset/-4 hsetex/-6 hincrby/4 hincrbyfloat/4 lpush/-3 rpush/-3 sadd/-3
	  zadd/-4 zincrby/4 geoadd/-5 pfadd/-2 xadd/-5 arinsert/-3 armset/-4 arring/-4 arset/-4`, Spec{keys: one, action: Write, Flags: grows}},
	{`mset/-3`, Spec{keys: pairs, action: Write, Flags: grows, Spread: SplitAgree}},
	{`setnx/3`, Spec{keys: one, action: Write, Flags: grows, refine: conditional(IfAbsent)}},
	{`msetnx/-3`, Spec{keys: pairs, action: Write, Flags: grows, refine: conditional(IfAbsent)}},
	{`hsetnx/4`, Spec{keys: one, action: Write, Flags: grows, refine: conditional(IfCounts)}},
	{`xgroup/-2`, Spec{keys: sub, action: Write, Flags: Writes}},
	{`sinterstore/-3 sunionstore/-3 sdiffstore/-3 pfmerge/-2`, Spec{keys: into(at(2, -1)), action: Read, Flags: grows}},
	{`zinterstore/-4 zunionstore/-4 zdiffstore/-4`, Spec{keys: into(countAt(2)), action: Read, Flags: grows}},
	{`zrangestore/-5 geosearchstore/-8`, Spec{keys: into(at(2, 2)), action: Read, Flags: grows}},
	{`bitop/-4`, Spec{keys: at(2, -1), action: Read, Flags: grows, refine: combines}},
	{`sort/-2`, Spec{keys: one, action: Read, Flags: grows, refine: stores(2, "by", "get")}},
	{`georadius/-6`, Spec{keys: one, action: Read, Flags: grows, refine: stores(6)}},
	{`georadiusbymember/-5`, Spec{keys: one, action: Read, Flags: grows, refine: stores(5)}},
	{`rpoplpush/3 lmove/5`, Spec{keys: two, action: Modify, Flags: grows, refine: transfers}},
	{`brpoplpush/4 blmove/6`, Spec{keys: two, action: Modify, Flags: grows | Blocks, refine: transfers}},
	{`smove/4`, Spec{keys: two, action: Modify, Flags: Writes, refine: transfers}},
	{`copy/-3`, Spec{keys: two, action: Read, Flags: grows, refine: copies}},
	{`rename/3`, Spec{keys: two, action: Leave, Flags: Writes, refine: renames}},
	{`renamenx/3`, Spec{keys: two, action: Leave, Flags: Writes, refine: renamesIfFree}},
	{`move/3`, Spec{keys: one, action: Leave, Flags: Writes, refine: moves}},
	{`eval/-3 evalsha/-3 fcall/-3`, Spec{keys: countAt(2), action: Run, Flags: Writes | Scripted | Freeform}},

	// Commands that can state a TTL.
	{`set/-3`, Spec{keys: one, action: Write, Flags: grows, refine: sets}},
	{`setex/4`, Spec{keys: one, action: Write, Flags: grows, refine: ttlArgument(Relative, second)}},
	{`psetex/4`, Spec{keys: one, action: Write, Flags: grows, refine: ttlArgument(Relative, millisecond)}},
	{`msetex/-4`, Spec{keys: countAt(1).every(2), action: Write, Flags: grows, refine: setsMany}},
	{`increx/-2`, Spec{keys: one, action: Write, Flags: grows, refine: incrementsAndExpires}},
	{`restore/-4 restore-asking/-4`, Spec{keys: one, action: Write, Flags: grows, refine: restores}},
	{`getex/-2`, Spec{keys: one, action: Read, Flags: Writes, refine: getsAndExpires}},
	{`expire/-3`, Spec{keys: one, action: Expire, Flags: Writes, refine: ttlArgument(Relative, second)}},
	{`pexpire/-3`, Spec{keys: one, action: Expire, Flags: Writes, refine: ttlArgument(Relative, millisecond)}},
	{`expireat/-3`, Spec{keys: one, action: Expire, Flags: Writes, refine: ttlArgument(Absolute, second)}},
	{`pexpireat/-3`, Spec{keys: one, action: Expire, Flags: Writes, refine: ttlArgument(Absolute, millisecond)}},
	{`persist/2`, Spec{keys: one, action: Expire, Flags: Writes, refine: persists}},

	// Deletion.
	{`del/-2 unlink/-2`, Spec{keys: all, action: Delete, Flags: Writes, Spread: SplitCount}},
	{`getdel/2`, Spec{keys: one, action: Delete, Flags: Writes}},
	{`migrate/-6`, Spec{keys: at(3, 3), action: Delete, Flags: Writes, refine: migrates}},
	{`flushdb/-1 flushall/-1`, Spec{Flags: Writes | Sweeps, Spread: AllAgree}},
	{`swapdb/3 replicaof/3 slaveof/3 sflush/-3 trimslots/-5`, Spec{Flags: Writes | Sweeps}},

	// Listings.
	{`keys/2`, Spec{Role: Keys, Spread: AllValues}},
	{`scan/-2`, Spec{Role: Scan}},
	{`randomkey/1`, Spec{Role: RandomKey}},
	{`dbsize/1`, Spec{Spread: AllCount}},

	// The connection.
	{`auth/-2`, Spec{Role: Auth}},
	{`hello/-1`, Spec{Role: Hello}},
	{`select/2`, Spec{Role: Select}},
	{`reset/1`, Spec{Role: Reset}},
	{`quit/-1`, Spec{Role: Quit}},
	{`client/-2`, Spec{Role: Client}},
	{`multi/1`, Spec{Role: Multi}},
	{`exec/1`, Spec{Role: Exec}},
	{`discard/1`, Spec{Role: Discard}},
	{`watch/-2`, Spec{keys: all, action: Read, Role: Watch}},
	{`unwatch/1`, Spec{Role: Unwatch}},
	{`wait/3 waitaof/4`, Spec{Role: Wait, Flags: Blocks}},
	{`monitor/1 sync/1 psync/-3 replconf/-1`, Spec{Role: Monitor}},
	{`cluster/-2 asking/1 readonly/1 readwrite/1`, Spec{Role: Cluster}},
	{`post/-1 host:/-1`, Spec{Role: HTTP}},

	// Pub/sub.
	{`subscribe/-2 psubscribe/-2`, Spec{Role: Subscribe}},
	{`ssubscribe/-2`, Spec{keys: all, Role: Subscribe, Flags: Channels}},
	{`unsubscribe/-1 punsubscribe/-1`, Spec{Role: Unsubscribe}},
	{`sunsubscribe/-1`, Spec{keys: all, Role: Unsubscribe, Flags: Channels}},
	{`spublish/3`, Spec{keys: one, Flags: Writes | Channels}},
	{`publish/3`, Spec{Flags: Writes}},

	// The server.
	{`info/-1`, Spec{Role: Info}},
	{`acl/-2`, Spec{Role: ACL}},
	{`script/-2 function/-2`, Spec{Role: Script}},
	{`ping/-1 echo/2 time/1 command/-1 config/-2 pubsub/-2 debug/-2 latency/-2 slowlog/-2 module/-2 role/1
	  lolwut/-1 lastsave/1 save/1 bgsave/-1 bgrewriteaof/1 failover/-1 pfselftest/1 pfdebug/3 hotkeys/-2`, Spec{}},
	{`shutdown/-1`, Spec{Flags: Unvetted}}, // it answers only if it fails

	// The proxy's own.
	{`tti.info/2 tti.why/2`, Spec{keys: one, action: Inspect, Role: Own}},
	{`tti.peek/-2 tti.rules/1 tti.reload/1 tti.config/-2 tti.help/1`, Spec{Role: Own}},
}
