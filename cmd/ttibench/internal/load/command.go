package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

// Command is a command on one key, and the reply that it must get. It is encoded in
// advance so that sending it allocates nothing: a collection in the client would
// show up as a stall of the server.
type Command struct {
	name       string
	head, tail []byte // what goes before and after the key
	reply      []byte
	read       bool
}

func newCommand(reply, name string, args ...string) *Command {
	c := &Command{name: name, reply: []byte(reply), tail: []byte("\r\n")}
	c.head = fmt.Appendf(nil, "*%d\r\n%s$%d\r\n", 2+len(args), bulk(name), len(keyPrefix)+keyDigits)
	for _, arg := range args {
		c.tail = append(c.tail, bulk(arg)...)
	}
	return c
}

func bulk(s string) string { return "$" + strconv.Itoa(len(s)) + "\r\n" + s + "\r\n" }

// Get is a read that must find the value: GET, or with sliding set, GETEX.
func Get(d Data, sliding bool) *Command {
	words := readWords(sliding)
	c := newCommand(bulk(d.Value()), words[0], words[1:]...)
	c.read = true
	return c
}

// readWords returns a read's name and the arguments that follow its key.
func readWords(sliding bool) []string {
	if sliding {
		return []string{"GETEX", "PX", Millis(Window)}
	}
	return []string{"GET"}
}

// Set is a SET with a TTL of Window.
func Set(d Data) *Command { return SetWith(d, "PX", Millis(Window)) }

// SetWith is a SET with these options.
func SetWith(d Data, options ...string) *Command {
	return newCommand("+OK\r\n", "SET", append([]string{d.Value()}, options...)...)
}

// Del is a DEL that must find its key.
func Del() *Command { return newCommand(":1\r\n", "DEL") }

func (c *Command) appendTo(b []byte, id int) []byte {
	return append(appendKey(append(b, c.head...), id), c.tail...)
}

// check consumes the next reply, and fails unless it is the one wanted.
func (c *Command) check(in *bufio.Reader) error {
	line, err := in.ReadSlice('\n')
	if err != nil {
		return fmt.Errorf("read the reply to %s: %w", c.name, err)
	}
	rest, ok := bytes.CutPrefix(c.reply, line)
	switch {
	case !ok && string(line) == "$-1\r\n":
		return errors.New(c.name + " missed a key that was written")
	case !ok:
		return fmt.Errorf("%s got the reply %.200q", c.name, line)
	}
	for len(rest) > 0 {
		part, err := in.Peek(min(len(rest), in.Size()))
		if err != nil {
			return fmt.Errorf("read the reply to %s: %w", c.name, err)
		}
		if rest, ok = bytes.CutPrefix(rest, part); !ok {
			return errors.New(c.name + " got a value that was not written")
		}
		_, _ = in.Discard(len(part)) // cannot fail: the bytes are buffered
	}
	return nil
}
