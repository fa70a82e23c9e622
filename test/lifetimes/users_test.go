package lifetimes

import (
	"slices"
	"strings"
	"time"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

const ownKeys = "~fixed:* ~auto:* ~capped:* ~autocapped:* ~plain:*"

// None of these users can run the record script.
var restrictedUsers = map[string]string{
	"no scripts":          "~* -@scripting",
	"no records":          ownKeys,
	"no scripts or MULTI": "~* -@scripting -multi -exec",
	"no records or MULTI": ownKeys + " -multi -exec",
}

var extensions = []string{
	"EXPIRE $k 86400", "PEXPIRE $k 86400000", "EXPIREAT $k @86400", "PEXPIREAT $k @86400ms", "EXPIRE $k 86400 GT",
	"EXPIRE $k 600", "GETEX $k PERSIST", "GETEX $k EX 86400", "GETEX $k PXAT @86400ms", "PERSIST $k",
	"RENAME $k $j", "RENAMENX $k $j", "RENAME $plain $k", "COPY $plain $k REPLACE", "RESTORE $k 0 $dump REPLACE",
	"SET $k w", "SET $k w EX 86400", "SETEX $k 86400 w", "GETSET $k w", "MSET $k w", "APPEND $k w",
	`EVAL "return redis.call('PERSIST', KEYS[1])" 1 $k`,
}

func testRestrictedUsers(g *stage) {
	for name, rights := range restrictedUsers {
		as := func(what, prefix string, w way, test func(user, admin *scene)) {
			if w == inMulti && strings.Contains(rights, "-multi") {
				return
			}
			g.play(name+"/"+what+" "+string(w), prefix, func(s *scene) {
				s.way = w
				s.login(rights)
				test(s, s.neighbour())
			})
		}
		for _, w := range []way{oneByOne, inMulti} {
			for _, prefix := range cappedRules {
				as("cannot extend a key", prefix, w, cannotExtend)
				as("reads", prefix, w, func(user, admin *scene) {
					admin.do("SET $k v")
					admin.keeps("reads", func() { user.want("GET $k; MGET $j $k; EXISTS $k", "v; [nil v]; 1") })
				})
			}
			as("slides a key", "fixed", w, slidesWithoutRecords)
		}
		// In a transaction these would be refused with their record script, and abort it.
		for _, prefix := range cappedRules {
			as("deletes", prefix, oneByOne, deletes)
		}
		as("sets a TTL", "auto", oneByOne, func(user, admin *scene) {
			admin.do("SET $k v EX 600")
			user.gives("EXPIRE $k 18000", long)
		})
	}
}

func cannotExtend(user, admin *scene) {
	for _, command := range extensions {
		admin.do("DEL $k $j; SET $plain w; SET $k v")
		end := admin.deadline("$k")
		if replies := user.send(user.way, command); !slices.ContainsFunc(replies, harness.Reply.IsError) &&
			!strings.HasPrefix(command, "PERSIST") { // which a fixed rule answers with 0
			user.t.Errorf("%s: got %s, want an error", command, replies)
		}
		user.do("EXISTS $k")
		if got := admin.expiry("$k"); time.UnixMilli(got).Sub(end).Abs() > rounding {
			user.t.Errorf("%s moved the deadline from %d to %d", command, end.UnixMilli(), got)
		}
		if got := admin.transcript("MGET $k $j"); got != "[v nil]" {
			user.t.Errorf("%s left the values %s", command, got)
		}
	}
}

func deletes(user, admin *scene) {
	admin.do("SET $k v")
	user.want("GETEX $k", "v")
	for _, deletion := range []exchange{
		{"DEL $k", "1"}, {"UNLINK $k", "1"}, {"GETDEL $k", "v"}, {"EXPIRE $k 0", "1"}, {"PEXPIRE $k -1", "1"},
	} {
		user.want(deletion.script, deletion.replies)
		admin.want("EXISTS $k", "0")
		// This user had to leave the record behind, and the next login must not inherit it.
		time.Sleep(tick)
		admin.gives("SET $k v", maxLife)
	}
}

func slidesWithoutRecords(user, _ *scene) {
	user.gives("SET $k v NX", window)
	for _, command := range []string{"GET $k", "EXPIRE $k 86400", "EXPIRE $k 3600", "GETEX $k PERSIST", "SET $k w", "APPEND $k w"} {
		user.gives("EXPIRE $k 600", short)
		user.gives(command, window)
	}
	user.want("SETNX $k w; SET $k w NX", "0; nil")
}
