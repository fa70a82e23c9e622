package pitfalls

import (
	"io"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/ttiproxy/ttiproxy/test/harness"
)

// These are ways for a reply to reach the wrong request, or none.

func TestPushesInsideTransactionsShiftNoReply(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("CONFIG", "SET", "notify-keyspace-events", "KEA")
		s.c.Must("HELLO", "3")
		s.c.Must("SUBSCRIBE", "__keyevent@0__:hset", "news")
		s.c.Read()
		pipeline(s.c, "HSET s:h f v; ECHO one; MULTI; PUBLISH news x; HGET s:h f; EXEC; ECHO two")
		var replies strings.Builder
		for !strings.HasSuffix(replies.String(), "two\r\n") {
			if reply := s.c.Read(); reply.Kind != '>' {
				replies.WriteString(reply.Raw)
			}
		}
		const push = ">3\r\n$7\r\nmessage\r\n$4\r\nnews\r\n$1\r\nx\r\n"
		want := ":1\r\n$3\r\none\r\n+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:1\r\n$1\r\nv\r\n$3\r\ntwo\r\n"
		if got := strings.Replace(replies.String(), push, "", 1); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestASlowReaderKeepsItsOrderAndCostsLittle(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const reads, size = 600, 400 << 10
		value := strings.Repeat("v", size)
		s.c.Must("SET", "s:big", value)
		before := residentMB(t, s.Proxy)
		s.c.Must("CLIENT", "SETNAME", "slow")
		for range 1100 { // small replies let it have many commands in flight
			s.c.Must("PING")
		}
		s.c.Write(strings.Repeat(harness.Encode("GET", "s:big"), reads))
		harness.Eventually(t, "Redis holds the replies", func() bool { return s.direct.Calls("get") > reads+reads/2 })
		pipeline(s.c, "CLIENT ID; ECHO a; ECHO b; SET done 1")
		harness.Eventually(t, "its requests reach Redis", func() bool { return s.direct.Must("EXISTS", "done").Int == 1 })
		if grown := residentMB(t, s.Proxy) - before; grown > reads*size>>20*3/4 {
			t.Errorf("the proxy grew by %d MB", grown)
		}
		for range reads {
			if s.c.Read().Text != value {
				t.Fatal("a reply is not the value")
			}
		}
		if id := s.c.Read(); id.Kind != ':' {
			t.Errorf("CLIENT ID got %v", id)
		}
		s.c.Expect("a", "b", "OK")
	}, noHurry...)
}

func TestASelectBehindARefusedMultiDoesNotLeak(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		s.direct.Must("ACL", "SETUSER", "ann", "on", ">pw", "~*", "+@all", "-multi")
		pipeline(s.direct, "SELECT 1; RPUSH queue other; SELECT 0; RPUSH queue own")
		s.direct.Expect("OK", "1", "OK", "1")
		next := s.connect()
		next.Must("AUTH", "ann", "pw")
		s.c.Must("AUTH", "ann", "pw")
		pipeline(s.c, "MULTI; SELECT 1; EXEC; QUIT")
		_, err := s.c.Drain()
		harness.Check(t, err)
		next.Want("[queue own]", "BLPOP", "queue", "1")
	})
}

func TestAClientThatHasFinishedSendingGetsWhatItPopped(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		for i := range 20 {
			job := "job" + strconv.Itoa(i)
			s.c.Must("RPUSH", "s:queue", job)
			worker := s.connect()
			worker.Send("BLPOP", "s:queue", "0")
			harness.Check(t, worker.Socket.(*net.TCPConn).CloseWrite())
			got, err := io.ReadAll(worker.Socket)
			if err != nil || string(got) != harness.Encode("s:queue", job) {
				t.Fatalf("got %q, %v", got, err)
			}
		}
	})
}

func TestManyRecordedKeysDoNotEachCarryTheScript(t *testing.T) {
	onSites(t, func(t *testing.T, s *site) {
		const keys = 2000
		set, del := []string{"MSET"}, []string{"DEL"}
		for i := range keys {
			key := "life:" + strconv.Itoa(i)
			set, del = append(set, key, "v"), append(del, key)
		}
		s.direct.Must("SCRIPT", "FLUSH")
		s.c.Want("OK", set...)
		s.wantRenewed(del[keys])
		s.c.Want(strconv.Itoa(keys), del...)
		s.direct.Want("0", "DBSIZE")
		if sent := s.direct.InfoInt("total_net_input_bytes"); sent > 1000*keys {
			t.Errorf("Redis received %d bytes for each key", sent/keys)
		}
	}, noHurry...)
}
