package record

import "testing"

func TestMinify(t *testing.T) {
	const source = `-- It's a comment.
local at, text = 2 ^ 53, '1 %d -- kept' -- so is 'this'
if at ~= -1 then
  return at - 1
end
`
	const want = `local at,text=2^53,'1 %d -- kept'if at~=-1 then return at-1 end`
	if got := minify(source); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// Each write to a key with a record carries the script twice.
func TestScriptStaysSmall(t *testing.T) {
	const budget = 3600
	if len(script) > budget {
		t.Errorf("the script takes %d bytes, over its budget of %d", len(script), budget)
	}
}
