package command

import (
	"maps"
	"slices"
	"strings"
)

// A Description is one entry of the upstream's COMMAND reply.
type Description struct {
	Name                    string // of a subcommand, as in "object|freq"
	Arity                   int
	Flags                   []string
	FirstKey, LastKey, Step int

	// These come with Redis 7.0.
	Tips        []string
	KeySpecs    []KeySpec
	Subcommands []Description
}

// Learn returns the built-in table with what the upstream adds to it, so that the keys
// of module commands and of later versions slide too.
func Learn(described []Description) *Table {
	builtin := Builtin().specs
	t := &Table{specs: maps.Clone(builtin)}
	for _, d := range described {
		name := strings.ToLower(d.Name)
		if name == "pexpire" {
			t.expireOptions = d.Arity < 0
		}
		if known := builtin[name]; known != nil {
			t.specs[name] = d.extend(*known)
		} else {
			spec := d.spec(Read)
			spec.subcommands = d.newSubcommands(spec)
			t.specs[name] = spec
		}
	}
	return t
}

func (d Description) has(flag string) bool { return slices.Contains(d.Flags, flag) }

// extend returns a built-in command with what d adds to it.
func (d Description) extend(spec Spec) *Spec {
	if d.has("no_multi") {
		spec.Flags |= NoMulti
	}
	// The proxy reads the words of a command with a Role, so it must know their syntax.
	if spec.Role == Plain && d.Arity != spec.Arity {
		spec.shorter, spec.longer = d.shorter(&spec), d.longer(spec)
	}
	if spec.vetted != nil {
		spec.subcommands = d.newSubcommands(&spec)
	}
	return &spec
}

// shorter describes calls with too few words for known. They have another syntax, so only
// the upstream can say where their keys are.
func (d Description) shorter(known *Spec) *Spec {
	spec := d.spec(Read)
	spec.Flags |= known.Flags & (Writes | Blocks | Sweeps | Scripted | Freeform)
	return spec
}

// longer describes calls with too many words for spec. Those are taken for options of
// which we know nothing, and which may make the call conditional.
func (d Description) longer(spec Spec) *Spec {
	spec.Arity, spec.learnt = d.Arity, true
	spec.Flags &^= Cacheable
	if refine := spec.refine; refine != nil {
		spec.refine = func(args [][]byte, e []Effect) []Effect {
			e = refine(args, e)
			for i := range e {
				e[i].TTL.Conditional = true
			}
			return e
		}
	}
	return &spec
}

// newSubcommands returns those of d's subcommands that container does not know.
func (d Description) newSubcommands(container *Spec) (added []subcommand) {
	looking := Read
	if container.keys.kind != noKeys && container.action == Inspect {
		looking = Inspect
	}
	stateful := false
	for _, sub := range d.Subcommands {
		_, word, _ := strings.Cut(strings.ToLower(sub.Name), "|")
		spec := sub.spec(looking)
		if slices.Contains(container.vetted, word) || container.Role != Plain && !spec.hasKeys() {
			continue
		}
		stateful = stateful || spec.Is(Unvetted) && word != "help"
		added = append(added, subcommand{word, spec})
	}
	// One may need what another has left on the connection, as HIMPORT SET does.
	if stateful {
		for _, sub := range added {
			sub.spec.Flags |= Unvetted
		}
	}
	return added
}

// spec makes a command of d alone. looking is the action on a key that it neither changes
// nor gives data of.
func (d Description) spec(looking Action) *Spec {
	spec := &Spec{Name: strings.ToLower(d.Name), Arity: d.Arity, learnt: true}
	for name, flag := range map[string]Flags{"write": Writes, "denyoom": Grows, "blocking": Blocks, "no_multi": NoMulti} {
		if d.has(name) {
			spec.Flags |= flag
		}
	}
	complete := d.findKeys(spec, looking)
	if spec.Is(Writes) && (!complete || d.has("movablekeys") || !spec.hasKeys()) {
		spec.Flags |= Scripted
	}
	// COMMAND has no flag for state on the connection, so only work on keys is trusted.
	if !spec.hasKeys() || spec.Is(Channels) || !d.has("write") && !d.has("readonly") {
		spec.Flags |= Unvetted
	}
	if !spec.hasKeys() && d.instructsAllShards() {
		spec.Spread = AllAgree
	}
	return spec
}

// instructsAllShards reports whether every primary must run d, as with HIMPORT PREPARE,
// and any one's success can stand for all.
func (d Description) instructsAllShards() bool {
	merged := slices.ContainsFunc(d.Tips, func(tip string) bool {
		return strings.HasPrefix(tip, "response_policy:") && tip != "response_policy:all_succeeded"
	})
	return slices.Contains(d.Tips, "request_policy:all_shards") && !merged && !d.has("readonly")
}

// findKeys tells spec where its keys are, and reports whether that is all of them.
func (d Description) findKeys(spec *Spec, looking Action) (complete bool) {
	complete = true
	var channels []keyGroup
	for _, k := range d.KeySpecs {
		complete = complete && k.usable() && !k.has("incomplete")
		switch {
		case !k.usable():
		case k.has("not_key"):
			channels = append(channels, k.group(Inspect))
		default:
			action := d.actionOn(k, looking)
			if spec.groups = append(spec.groups, k.group(action)); action > Read {
				spec.Flags |= Writes
			}
		}
	}
	switch {
	case spec.groups != nil:
	case channels != nil:
		spec.groups = channels
		spec.Flags |= Channels
	case within(d.FirstKey, 1) && within(d.LastKey, -maxPosition) && within(d.Step, 1):
		if spec.keys, spec.action = at(d.FirstKey, d.LastKey).every(d.Step), Read; d.has("write") {
			spec.action = Write
		}
	}
	return complete
}

func (d Description) actionOn(k KeySpec, looking Action) Action {
	switch {
	case k.has("RO") && !k.has("access"):
		return looking
	case k.has("RO") || d.has("readonly"): // Redis gives RW to any module's key, unless told otherwise
		return Read
	case !d.has("write"): // as with EVAL
		return Run
	case k.has("RM"):
		return Delete
	case k.has("RW") && k.has("delete") && !k.has("insert") && !k.has("update"):
		return Modify
	}
	return Write
}
