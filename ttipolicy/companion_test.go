package ttipolicy

import (
	"fmt"
	"testing"
)

func TestCompanions(t *testing.T) {
	for _, c := range []struct{ rule, key, want string }{
		{"t:*", "t:1", `[]`},
		{"t:* also=d:*,index", "t:1", `["d:1" "index"]`},
		{"t:* also=d:*:x", "t:", `["d::x"]`},
		{"u:*:t:* also=u:*:tokens,d:*/*", "u:7:t:a:t:b", `["u:7:tokens" "d:7/a:t:b"]`},
		{"*:end also=d:*", "a:end:end", `["d:a:end"]`},
		{`[a*]?\**.x also=\*\?\[*`, "ab*cd.x", `["*?[cd"]`},
		{"t:* also=d:*", `t:*\?`, `["d:*\\?"]`},
		{`t:* also=a\,b:*, "c d:*", 'e,f'`, "t:1", `["a,b:1" "c d:1" "e,f"]`},
	} {
		rule := mustParse(t, c.rule+" idle=1m")
		if got := fmt.Sprintf("%q", rule.Companions([]byte(c.key))); got != c.want {
			t.Errorf("%s, %s: got %s, want %s", c.rule, c.key, got, c.want)
		}
	}
}
