package standalone

import (
	"slices"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

// This file answers COMMAND, for the commands served.

func (t *commandTable) specs() []*command.Spec {
	specs := make([]*command.Spec, 0, len(t.bindings))
	for spec := range t.bindings {
		specs = append(specs, spec)
	}
	slices.SortFunc(specs, func(a, b *command.Spec) int { return strings.Compare(a.Name, b.Name) })
	return specs
}

// served returns the command with that name, or nil.
func (t *commandTable) served(name []byte) *command.Spec {
	if spec := command.Builtin().Lookup(name); t.bindings[spec] != nil {
		return spec
	}
	return nil
}

func commandCount(s *session, _ [][]byte) error { return s.count(len(s.srv.commands.bindings)) }

func commandList(s *session, args [][]byte) error {
	if len(args) > 2 {
		return errNeedsUpstream("command|list filterby")
	}
	specs := s.srv.commands.specs()
	s.beginArray(len(specs))
	for _, spec := range specs {
		s.addString(spec.Name)
	}
	return nil
}

func commandInfoAll(s *session, _ [][]byte) error { return s.describeAll(s.srv.commands.specs()) }

func commandInfo(s *session, args [][]byte) error {
	if len(args) == 2 {
		return commandInfoAll(s, args)
	}
	var specs []*command.Spec
	for _, name := range args[2:] {
		specs = append(specs, s.srv.commands.served(name))
	}
	return s.describeAll(specs)
}

func (s *session) describeAll(specs []*command.Spec) error {
	s.beginArray(len(specs))
	for _, spec := range specs {
		if spec == nil {
			s.addOptional(nil, false)
		} else {
			s.addDescription(spec)
		}
	}
	return nil
}

func (s *session) addDescription(spec *command.Spec) {
	first, last, step := keyPositions(spec)
	var flags []string
	if spec.Is(command.Writes) {
		flags = append(flags, "write")
	} else if first > 0 && spec.Role == command.Plain {
		flags = append(flags, "readonly")
	}
	if spec.Is(command.Grows) {
		flags = append(flags, "denyoom")
	}
	s.beginArray(10)
	s.addBulk([]byte(spec.Name))
	s.addInt(spec.Arity)
	s.beginSet(len(flags))
	for _, flag := range flags {
		s.addStatus(flag)
	}
	s.addInt(first)
	s.addInt(last)
	s.addInt(step)
	for range 4 { // ACL categories, tips, key specifications and subcommands
		s.beginSet(0)
	}
}

// keyPositions asks the command table where the keys of a long call are. All are 0
// if there are none, or if an argument says where.
func keyPositions(spec *command.Spec) (first, last, step int) {
	words := spec.Arity
	if words < 0 {
		words = 8 - words
	}
	effects := spec.Effects(nil, slices.Repeat([][]byte{zeroText}, words))
	if len(effects) == 0 {
		return 0, 0, 0
	}
	first, last, step = effects[0].Key, effects[len(effects)-1].Key, spec.KeyStep()
	if spec.Arity < 0 && last+step >= words {
		last = -1
	}
	return first, last, step
}

func commandGetKeys(s *session, args [][]byte) error {
	call := args[2:]
	spec := s.srv.commands.served(call[0])
	switch {
	case spec == nil:
		return failure("ERR Invalid command specified")
	case spec.KeyStep() == 0 || spec.Is(command.Channels):
		return failure("ERR The command has no key arguments")
	case !spec.Accepts(len(call)):
		return failure("ERR Invalid number of arguments specified for command")
	}
	var keys [][]byte
	previous := 0
	for _, effect := range spec.Effects(nil, call) {
		if effect.Key != previous { // MOVE has two effects on one word
			keys, previous = append(keys, call[effect.Key]), effect.Key
		}
	}
	if len(keys) == 0 {
		return failure("ERR Invalid arguments specified for command")
	}
	return s.bulks(keys)
}
