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
	// go-redis's own decoder knows only certain lengths of entry, and keeps
	// positions in 8 bits. The first six fields are the same in every version.
	entries, err := conn.Do(ctx, "command").Slice()
	if err != nil {
		return nil, cmp.Or(ctx.Err(), conn.Explain(err))
	}
	described := make([]command.Description, 0, len(entries))
	for _, entry := range entries {
		fields := arrayOf(entry)
		if len(fields) < 6 {
			return nil, fmt.Errorf("%s: the reply to COMMAND is malformed", addr)
		}
		d := command.Description{
			Name: fields.text(0), Arity: fields.number(1),
			FirstKey: fields.number(3), LastKey: fields.number(4), Step: fields.number(5),
		}
		flags := arrayOf(fields[2])
		for i := range flags {
			d.Flags = append(d.Flags, flags.text(i))
		}
		described = append(described, d)
	}
	return described, nil
}
