package command

import (
	"strconv"
	"strings"
	"sync"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

const maxNameLen = 64

// A Table finds commands by name. It never changes.
type Table struct {
	specs         map[string]*Spec
	expireOptions bool
}

// Builtin returns the commands known without asking an upstream.
var Builtin = sync.OnceValue(func() *Table {
	t := &Table{specs: make(map[string]*Spec)}
	for _, g := range groups {
		for _, entry := range strings.Fields(g.names) {
			name, arity, _ := strings.Cut(entry, "/")
			spec := g.spec
			spec.Name, spec.vetted = name, vettedOf(name)
			spec.Arity, _ = strconv.Atoi(arity) // a test checks every entry against Redis
			t.specs[name] = &spec
		}
	}
	return t
})

// Lookup returns the command with that name in any case, or nil.
func (t *Table) Lookup(name []byte) *Spec {
	var lower [maxNameLen]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		lower[i] = resp.Lower(c)
	}
	return t.specs[string(lower[:len(name)])]
}

// Find returns the Spec of a call, or nil.
func (t *Table) Find(args [][]byte) *Spec {
	if spec := t.Lookup(args[0]); spec != nil {
		return spec.For(args)
	}
	return nil
}

// ExpireOptions reports whether the upstream is known to take PEXPIRE's LT.
func (t *Table) ExpireOptions() bool { return t.expireOptions }
