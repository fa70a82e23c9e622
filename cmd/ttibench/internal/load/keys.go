// Package load sends traffic to a server and times it: by redis-benchmark where that
// can express the load, and otherwise by a client that checks every reply.
package load

import (
	"strconv"
	"strings"
	"time"
)

// Window is the idle window of the benchmarks' rules, and the TTL that keys start with.
const Window = 30 * time.Minute

// Keys are 40 bytes long, and end in the 12 digits that redis-benchmark fills in.
const (
	keyPrefix = "session:0123456789abcdef012:"
	keyDigits = 12
)

// KeyPattern is a glob that matches every key.
const KeyPattern = "session:*"

// Data is a set of keys, numbered from zero, and the size of their values.
type Data struct {
	Keys, ValueSize int
}

// Value returns the value that every key has.
func (d Data) Value() string { return strings.Repeat("v", d.ValueSize) }

// Key returns the key with this number.
func Key(id int) string { return string(appendKey(nil, id)) }

func appendKey(b []byte, id int) []byte {
	var digits [keyDigits]byte
	for i := keyDigits - 1; i >= 0; i-- {
		digits[i] = byte('0' + id%10)
		id /= 10
	}
	return append(append(b, keyPrefix...), digits[:]...)
}

// Millis spells a duration as PX takes it.
func Millis(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
