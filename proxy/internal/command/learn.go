package command

import (
	"maps"
	"slices"
	"strings"
)

// A Description is one entry of the upstream's COMMAND reply.
type Description struct {
	Name                    string
	Arity                   int
	Flags                   []string
	FirstKey, LastKey, Step int
}

// Learn returns the built-in table with the upstream's other commands added, so
// that the keys of module commands and of later versions slide too.
func Learn(described []Description) *Table {
	t := &Table{specs: maps.Clone(Builtin().specs)}
	for _, d := range described {
		name := strings.ToLower(d.Name)
		if name == "pexpire" {
			t.expireOptions = d.Arity < 0
		}
		if t.specs[name] == nil {
			t.specs[name] = d.spec(name)
		}
	}
	return t
}

func (d Description) spec(name string) *Spec {
	has := func(flag string) bool { return slices.Contains(d.Flags, flag) }
	spec := &Spec{Name: name, Arity: d.Arity, action: Read}
	if d.FirstKey > 0 && d.Step > 0 {
		spec.keys = at(d.FirstKey, d.LastKey).every(d.Step)
	}
	if has("write") {
		spec.action, spec.Flags = Write, Writes
	}
	if has("denyoom") {
		spec.Flags |= Grows
	}
	if has("blocking") {
		spec.Flags |= Blocks
	}
	if has("write") && (has("movablekeys") || spec.keys.kind == noKeys) {
		spec.Flags |= Scripted
	}
	// COMMAND has no flag for state on the connection, so only work on keys is trusted.
	if spec.keys.kind == noKeys || !has("write") && !has("readonly") {
		spec.Flags |= Unvetted
	}
	return spec
}
