package standalone

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// A template is a command in which $name is drawn from a pool, a|b is a choice,
// a? may be left out, a* is repeated up to three times, and a+b is two words.
var templates = lines(`
	GET $s
	SET $s $value
	SET $s $value NX|XX? GET? EX+$seconds|PX+$millis|EXAT+$at|PXAT+$atms|KEEPTTL|EX+$badtime|PXAT+$badtime?
	SET $s $value NX|XX|GET|KEEPTTL|PERSIST|EX+$seconds|PX+$millis*
	SETNX|GETSET|APPEND $s $value
	SETEX $s $seconds|$seconds|$badtime $value
	PSETEX $s $millis|$millis|$badtime $value
	GETDEL|STRLEN|INCR|DECR $s
	GETEX $s EX+$seconds|PX+$millis|EXAT+$at|PXAT+$atms|PXAT+1|PERSIST|KEEPTTL|EX+$badtime*
	MGET $s $any*
	MSET|MSETNX $s+$value $s+$value*
	GETRANGE|SUBSTR $s $index $index
	SETRANGE $s $offset $value
	INCRBY|DECRBY $s $integer
	INCRBYFLOAT $s $float
	LCS $s $s LEN|IDX|IDX|WITHMATCHLEN|MINMATCHLEN+$index*

	GETBIT $s $offset
	SETBIT $s $offset 0|1|1|2
	BITCOUNT $s $index+$index|$index+$index+BIT|$index+$index+BYTE?
	BITPOS $s 0|1|0|1|2 $index|$index+$index|$index+$index+BIT|$index+$index+BYTE?
	BITOP AND|OR|XOR|NOT $s $s $s*
	BITFIELD $s OVERFLOW+SAT|OVERFLOW+FAIL|OVERFLOW+WRAP? GET+$type+$field|SET+$type+$field+$operand|INCRBY+$type+$field+$integer*
	BITFIELD_RO $s GET+$type+$field|GET+$type+$field|SET+u8+0+1*

	HSET|HMSET $h $name+$value $name+$value*
	HSETNX $h $name $value
	HGET|HEXISTS|HSTRLEN $h $name
	HMGET|HDEL $h $name $name*
	HGETALL|HKEYS|HVALS|HLEN $h
	HINCRBY $h $name $integer
	HINCRBYFLOAT $h $name $float
	HRANDFIELD $h $count|$count+WITHVALUES?
	HSCAN $h 0 COUNT 1000 MATCH+$glob|COUNT+0|TYPE+hash?

	SADD $t $name $name*
	SADD|SREM|SMISMEMBER $t $name $name*
	SISMEMBER $t $name
	SMEMBERS|SCARD $t
	SMOVE $t $t $name
	SPOP|SRANDMEMBER $t $count?
	SINTER|SUNION|SDIFF $t $t*
	SINTERSTORE|SUNIONSTORE|SDIFFSTORE $t $t $t*
	SINTERCARD 1+$t|2+$t+$t|3+$t+$t|0+$t LIMIT+$count?
	SSCAN $t 0 COUNT 1000 MATCH+$glob?

	DEL|UNLINK|EXISTS|EXISTS|TOUCH $any $any?
	TYPE $any
	RENAME|RENAMENX $s+$s|$h+$h|$t+$t|$any+$any
	COPY $s+$s|$h+$h|$t+$t|$any+$any REPLACE? DB+$db?
	MOVE $any $db
	KEYS $glob
	SCAN 0 COUNT 1000 MATCH+$glob? TYPE+string|TYPE+HASH|TYPE+list?
	RANDOMKEY|DBSIZE
	OBJECT IDLETIME|FREQ $any
	MEMORY USAGE $any SAMPLES+$count?

	EXPIRE $any $seconds|$seconds|$badtime NX|XX|GT|LT*
	PEXPIRE $any $millis|$millis|$badtime NX|XX|GT|LT?
	EXPIREAT $any $at|$at|1|$badtime NX|XX|GT|LT?
	PEXPIREAT $any $atms|$atms|1|$badtime NX|XX|GT|LT?
	TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST $any

	MULTI|EXEC|EXEC|EXEC|DISCARD|UNWATCH
	EXEC
	WATCH $any $any*
	PING $value?
	ECHO $value
	SELECT $db|0|0|0
`)

// rareTemplates would leave little data if they came as often as the others.
var rareTemplates = lines(`
	FLUSHDB|FLUSHALL SYNC|ASYNC?
	SWAPDB $db $db
	NOSUCHCOMMAND $value*
`)

func lines(text string) (all []string) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			all = append(all, line)
		}
	}
	return all
}

const (
	maxInt = "9223372036854775807"
	minInt = "-9223372036854775808"
)

var (
	stringKeys = []string{"s1", "s2", "s3", ""}
	hashKeys   = []string{"h1", "h2"}
	setKeys    = []string{"t1", "t2", "t\r\n\xff"}
	allKeys    = slices.Concat(stringKeys, hashKeys, setKeys)
	// Each type's commands now and then meet a key of another.
	mostly = func(keys []string) []string { return append(slices.Repeat(keys, 30/len(keys)), allKeys...) }
)

var pools = map[string][]string{
	"s": mostly(stringKeys), "h": mostly(hashKeys), "t": mostly(setKeys), "any": allKeys,
	"name": {"a", "b", "c", "d", "e", "1", "2", "-3", "", "\x00\r\n", strings.Repeat("long", 40)},
	"value": {
		"", "0", "1", "-1", "10", "007", " 1", "3.5", "1e3", maxInt, minInt, "ohmytext", "mynewtext", "a\r\nb",
		"\x00\x00\x00\x00\x00\x00\x00\x00\x00\x10", "\xff\xff\xff\xff\xff\xff\xff\xff\xff", strings.Repeat("abcde", 30),
	},
	"integer": {"0", "1", "-1", "5", "200", "-200", "70000", maxInt, minInt, "1.5", "+1"},
	"operand": {"0", "1", "-1", "5", "200", "-200", "70000", maxInt},
	"float": {
		"0", "-0", "1", "0.1", "0.2", "-0.3", ".5", "5.", "+2", "1e-7", "3.0e3", "1e30", "-1e30", "1e-30", "0x1p4", "0x.8",
		"1234567.1234567", "1e4932", "1e5000", "1e-5000", "inf", "-Infinity", "nan", "1_0", " 1", "1 ", "1e", ".",
	},
	"index":   {"0", "1", "2", "5", "9", "70", "-1", "-2", "-5", "-70", "1000", "-1000", maxInt, minInt},
	"offset":  {"0", "1", "7", "8", "13", "100", "-1", "4294967296", maxInt},
	"field":   {"0", "3", "8", "61", "#0", "#2", "#0", "#1", "-1", "#-1"},
	"type":    {"u1", "u4", "u8", "u13", "u63", "i1", "i5", "i8", "i16", "i63", "i64", "i64", "u64", "i0", "I8"},
	"count":   {"0", "1", "2", "3", "100", "-1", "-5", maxInt, minInt},
	"glob":    {"*", "?1", "[a-c]", "[^s]*", "*\\n*", "l*g", ""},
	"db":      {"0", "1", "0", "1", "16", "-1", "4294967296"},
	"badtime": {"0", "-1", "1.5", minInt, "9223372036854775808"},
	// No junk is a short TTL, which would make a reply depend on timing.
	"junk": {"", "x", "-1", "0", "nx", "get", "count", "1.5", "99999999999999999999", "a\r\nb", "\xff"},
}

type generator struct{ *rand.Rand }

func (g generator) pick(from []string) string { return from[g.IntN(len(from))] }

// draw keeps times far away, and so far apart that GT and LT do not depend on timing.
func (g generator) draw(pool string) string {
	const year2100 = 4102444800
	seconds := 1000 * (1 + g.Int64N(1_000_000))
	times := map[string]int64{"seconds": seconds, "millis": seconds * 1000, "at": year2100 + seconds, "atms": (year2100+seconds)*1000 + seconds%997}
	if n, ok := times[pool]; ok {
		return strconv.FormatInt(n, 10)
	}
	return g.pick(pools[pool])
}

func (g generator) expand(template string) (args []string) {
	for _, part := range strings.Fields(template) {
		times := 1
		if most := map[byte]int{'?': 1, '*': 3}[part[len(part)-1]]; most > 0 {
			part, times = part[:len(part)-1], g.IntN(most+1)
		}
		for range times {
			for word := range strings.SplitSeq(g.pick(strings.Split(part, "|")), "+") {
				if pool, ok := strings.CutPrefix(word, "$"); ok {
					word = g.draw(pool)
				} else if g.IntN(4) == 0 {
					word = strings.ToLower(word)
				}
				args = append(args, word)
			}
		}
	}
	return args
}

// command returns a command, which one time in eight has a word too few, too many or wrong.
func (g generator) command() []string {
	from := templates
	if g.IntN(150) == 0 {
		from = rareTemplates
	}
	args := g.expand(g.pick(from))
	at := 1 + g.IntN(len(args))
	if strings.HasSuffix(strings.ToUpper(args[0]), "SCAN") {
		at = len(args) // cursors and pages are each server's own, so every scan stays whole
	}
	switch fault := g.IntN(24); {
	case fault == 0:
		return slices.Insert(args, at, g.draw("junk"))
	case fault == 1 && at < len(args):
		return slices.Delete(args, at, at+1)
	case fault == 2 && at < len(args):
		args[at] = g.draw("junk")
	}
	return args
}
