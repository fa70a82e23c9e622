package endpoint

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ttiproxy/ttiproxy/proxy/internal/command"
)

// Commands returns the node's reply to COMMAND.
func (e *Endpoint) Commands(ctx context.Context, addr string, creds Credentials) ([]command.Description, error) {
	conn, err := e.Connect(ctx, addr, creds, 0)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	// go-redis's own decoder knows only certain lengths of entry, keeps positions in
	// 8 bits, and drops the key specifications.
	entries, err := conn.Do(ctx, "command").Slice()
	if err != nil {
		return nil, cmp.Or(ctx.Err(), conn.Explain(err))
	}
	described, ok := describeCommands(entries)
	if !ok {
		return nil, fmt.Errorf("%s: %w", addr, unsupportedError("the reply to COMMAND is malformed"))
	}
	return described, nil
}

func describeCommands(entries array) (described []command.Description, ok bool) {
	for i := range entries {
		fields := entries.array(i)
		if len(fields) < 6 { // which every version has
			return nil, false
		}
		d := command.Description{
			Name: fields.text(0), Arity: fields.number(1), Flags: fields.array(2).texts(),
			FirstKey: fields.number(3), LastKey: fields.number(4), Step: fields.number(5),
			Tips: fields.array(7).texts(),
		}
		for _, keySpec := range fields.array(8) {
			d.KeySpecs = append(d.KeySpecs, describeKeys(arrayOf(keySpec)))
		}
		d.Subcommands, _ = describeCommands(fields.array(9)) // without them, the command is merely unvetted
		described = append(described, d)
	}
	return described, true
}

func describeKeys(fields array) command.KeySpec {
	k := command.KeySpec{Flags: fields.named("flags").array(0).texts()}
	switch kind, spec := keySearch(fields, "begin_search"); kind {
	case "index":
		k.Begin = command.Index(spec.named("index").number(0))
	case "keyword":
		k.Begin = command.Keyword{Word: spec.named("keyword").text(0), From: spec.named("startfrom").number(0)}
	}
	kind, spec := keySearch(fields, "find_keys")
	number := func(name string) int { return spec.named(name).number(0) }
	switch kind {
	case "range":
		k.Find = command.Range{Last: number("lastkey"), Step: number("keystep"), Limit: number("limit")}
	case "keynum":
		k.Find = command.KeyCount{CountAt: number("keynumidx"), First: number("firstkey"), Step: number("keystep")}
	}
	return k
}

func keySearch(fields array, name string) (kind string, spec array) {
	search := fields.named(name).array(0)
	return search.named("type").text(0), search.named("spec").array(0)
}
