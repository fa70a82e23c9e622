package record

import (
	"bytes"
	"testing"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func TestAppendWhole(t *testing.T) {
	const earlier = "earlier commands"
	call := Call{Op: Wrote, Rule: mustRule(t, "* idle=auto"), Key: []byte("k"), Others: [][]byte{[]byte("old")}, DB: 3, Uses: true}
	whole := call.Append(nil)
	call.Loaded = true
	if bytes.Equal(call.Append(nil), whole) {
		t.Fatal("a loaded call has the script's text")
	}
	renewal := resp.AppendCommand(nil, "PEXPIRE", "k", "1000")
	other := resp.AppendCommand(nil, "EVALSHA", "another digest", "2", "EVALSHA", digest)
	for name, test := range map[string]struct{ frame, want []byte }{
		"by digest":                     {call.Append(nil), whole},
		"whole already":                 {whole, whole},
		"no script":                     {renewal, renewal},
		"our digest only as a key name": {other, other},
	} {
		if got := AppendWhole([]byte(earlier), test.frame); string(got) != earlier+string(test.want) {
			t.Errorf("%s: got %.120q, want %.120q", name, got, earlier+string(test.want))
		}
	}
}
