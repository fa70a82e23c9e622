package scenario

import (
	"fmt"
	"slices"

	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/load"
	"github.com/ttiproxy/ttiproxy/cmd/ttibench/internal/rig"
	"github.com/ttiproxy/ttiproxy/test/harness"
)

// batch is commands that leave in one write, and the replies that they must get.
// Unlike load.Traffic it can say anything, but it is too slow to be timed.
type batch struct {
	wire    []byte
	replies []string
}

func lone(reply string, command ...string) (b batch) {
	b.add(reply, command...)
	return b
}

func (b *batch) add(reply string, command ...string) {
	b.wire = append(b.wire, harness.Encode(command...)...)
	b.replies = append(b.replies, reply)
}

type clients []*harness.Client

func dialAll(addrs []string) (all clients, err error) {
	for _, addr := range addrs {
		c, err := harness.Dial(addr)
		if err != nil {
			all.close()
			return nil, err
		}
		all = append(all, c)
	}
	return all, nil
}

func (all clients) close() {
	for _, c := range all {
		c.Close()
	}
}

// send writes to every client before it reads from any, so that their proxies race.
func (all clients) send(b batch) error {
	for _, c := range all {
		if err := c.Write(string(b.wire)); err != nil {
			return err
		}
	}
	for _, c := range all {
		for _, want := range b.replies {
			if got, err := c.Read(); err != nil {
				return err
			} else if got.String() != want {
				return fmt.Errorf("got the reply %.200q, not %.200q", got, want)
			}
		}
	}
	return nil
}

// converse sends the batches, one after another, to each of addrs in turn.
func converse(r *rig.Rig, addrs []string, batches ...batch) (outcome, error) {
	all, err := dialAll(addrs)
	if err != nil {
		return outcome{}, err
	}
	defer all.close()
	return observe(r, func() (result load.Result, err error) {
		for one := range slices.Chunk(all, 1) {
			for _, b := range batches {
				if err := one.send(b); err != nil {
					return result, err
				}
				result.Commands += len(b.replies)
			}
		}
		return result, nil
	})
}
