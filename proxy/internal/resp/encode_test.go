package resp

import (
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

func TestEncodingAgreesWithRedis(t *testing.T) {
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	for _, p := range []Protocol{RESP2, RESP3} {
		conn.Must("HELLO", strconv.Itoa(int(p)))
		conn.Must("HSET", "hash", "1", "-2")
		conn.Must("SADD", "set", "3")
		for line, got := range map[string][]byte{
			"GET none":     p.AppendNull(nil),
			"LPOP none 1":  p.AppendNullArray(nil),
			"HGETALL hash": AppendBulkInt(AppendBulkInt(p.AppendMap(nil, 1), 1), -2),
			"SMEMBERS set": AppendBulkInt(p.AppendSet(nil, 1), 3),
			"INFO cluster": p.AppendText(nil, []byte("# Cluster\r\ncluster_enabled:0\r\n")),
			"UNSUBSCRIBE":  append(p.AppendNull(append(p.AppendPush(nil, 3), "$11\r\nunsubscribe\r\n"...)), ":0\r\n"...),
		} {
			if want := conn.Do(strings.Fields(line)...); want.Code() == "NOSUB" {
				harness.Omissions{"UNSUBSCRIBE without a subscription": 1}.Report(t)
			} else if string(got) != want.Raw {
				t.Errorf("RESP%d %s: got %q, want %q", p, line, got, want.Raw)
			}
		}
	}
}

func TestErrorTextStaysOneLine(t *testing.T) {
	if got, want := string(AppendError(nil, "ERR a\r\n+OK\n\xff")), "-ERR a  +OK \xff\r\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestParseIntAgreesWithRedis(t *testing.T) {
	conn := harness.Connect(t, harness.StartRedis(t).Addr)
	for _, text := range []string{
		"", "0", "7", "x", "-", "-0", "-7", "+7", "07", " 7", "7 ", "1.0", "1e3", "/", ":", "1:",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808", "-9223372036854775809",
		"9999999999999999999", "18446744073709551617",
	} {
		conn.Must("SET", "n", text)
		want := conn.Do("INCRBY", "n", "0")
		if got, ok := ParseInt([]byte(text)); ok == want.IsError() || ok && got != want.Int {
			t.Errorf("%q: got %d, %v; Redis %v", text, got, ok, want)
		}
	}
}

func TestIsFoldsOnlyASCII(t *testing.T) {
	for arg, want := range map[string]bool{"keys": true, "KeYS": true, "key": false, "keyss": false, "\u212aeys": false, "+eys": false} {
		if got := Is([]byte(arg), "keys"); got != want {
			t.Errorf("%q: got %v", arg, got)
		}
	}
}
