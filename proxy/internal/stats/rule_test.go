package stats

import "testing"

func TestCountRead(t *testing.T) {
	for want, replies := range map[Rule][]string{
		{Misses: 2}: {"$-1\r\n", "*-1\r\n", "_\r\n", "*0\r\n", "%0\r\n", "~0\r\n"},
		{Hits: 2}:   {"$1\r\nv\r\n", "$0\r\n\r\n", "$3\r\n$-1\r\n", ":1\r\n", "*1\r\n$1\r\nv\r\n", "%1\r\n+f\r\n+v\r\n", "~1\r\n+m\r\n"},
	} {
		for _, reply := range replies {
			var got Rule
			got.CountRead([]byte(reply))
			if got.CountRead([]byte(reply)); got != want {
				t.Errorf("%q twice: got %+v, want %+v", reply, got, want)
			}
		}
	}
}
