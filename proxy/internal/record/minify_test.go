package record

import "testing"

func TestMinify(t *testing.T) {
	const source = `-- It's a comment.
local at, text = 2 ^ 53, '1 %d -- kept' -- so is 'this'
if at ~= -1 then
  return at - 1
end
local function min(text, limit) return math.min(text:len(), limit) .. at end
for i, name in pairs(text) do at = i end
`
	const want = `local a,b=2^53,'1 %d -- kept'if a~=-1 then return a-1 end local function c(b,d)return math.min(b:len(),d)..a end for e,f in pairs(b)do a=e end`
	if got := minify(source); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// Each pipelined write to a key with a record carries the script.
func TestScriptStaysSmall(t *testing.T) {
	const budget = 9600
	if len(script) > budget {
		t.Errorf("the script takes %d bytes, over its budget of %d", len(script), budget)
	}
}
