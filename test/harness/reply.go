package harness

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Reply is one RESP2 or RESP3 reply. It is decoded here, and not by the product's
// parser, so that a fault in that parser cannot hide itself.
type Reply struct {
	Raw   string  // the exact bytes, with any attribute in front
	Kind  byte    // the type byte, such as '+', '$' or '>'
	Text  string  // the payload of a string, error or number
	Int   int64   // the value of an integer
	Null  bool    // any of the three nulls
	Elems []Reply // of an aggregate; a map's keys and values alternate
}

// IsError reports whether the reply is an error.
func (r Reply) IsError() bool { return r.Kind == '-' || r.Kind == '!' }

// Code returns the first word of an error, such as "ERR", and "" for any other reply.
func (r Reply) Code() string {
	if !r.IsError() {
		return ""
	}
	code, _, _ := strings.Cut(r.Text, " ")
	return code
}

// Strings returns the Text of each element.
func (r Reply) Strings() []string {
	texts := make([]string, len(r.Elems))
	for i, e := range r.Elems {
		texts[i] = e.Text
	}
	return texts
}

// Map returns a map, or a flat array of pairs, by its keys' Text.
func (r Reply) Map() map[string]Reply {
	m := make(map[string]Reply, len(r.Elems)/2)
	for i := 0; i+1 < len(r.Elems); i += 2 {
		m[r.Elems[i].Text] = r.Elems[i+1]
	}
	return m
}

// Field returns a field of an INFO reply, and whether it is there.
func (r Reply) Field(name string) (string, bool) {
	for line := range strings.Lines(r.Text) {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}

// String renders the reply alike in both protocols: OK, 42, nil, -ERR text, [a b].
func (r Reply) String() string {
	switch {
	case r.Null:
		return "nil"
	case r.IsError():
		return "-" + r.Text
	case r.Elems != nil:
		return fmt.Sprint(r.Elems)
	default:
		return r.Text
	}
}

// ReadReply reads one reply.
func ReadReply(in *bufio.Reader) (Reply, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	head, ok := strings.CutSuffix(line[1:], "\r\n")
	if !ok {
		return Reply{}, fmt.Errorf("malformed reply line %q", line)
	}
	r := Reply{Raw: line, Kind: line[0]}
	switch r.Kind {
	case '+', '-', ',', '(', '#':
		r.Text = head
	case '_':
		r.Null = true
	case ':':
		r.Text = head
		r.Int, err = strconv.ParseInt(head, 10, 64)
	case '$', '=', '!', '*', '~', '>', '%', '|':
		var n int
		if n, err = strconv.Atoi(head); err == nil {
			err = r.readBody(in, n)
		}
	default:
		err = fmt.Errorf("unknown reply type in %q", line)
	}
	if err != nil || r.Kind != '|' {
		return r, err
	}
	annotated, err := ReadReply(in)
	annotated.Raw = r.Raw + annotated.Raw
	return annotated, err
}

func (r *Reply) readBody(in *bufio.Reader, n int) error {
	switch {
	case n < 0:
		r.Null = true
		return nil
	case r.Kind == '$' || r.Kind == '=' || r.Kind == '!':
		return r.readBulk(in, n)
	case r.Kind == '%' || r.Kind == '|':
		n *= 2
	}
	var raw strings.Builder
	raw.WriteString(r.Raw)
	r.Elems = make([]Reply, n)
	for i := range r.Elems {
		var err error
		if r.Elems[i], err = ReadReply(in); err != nil {
			return err
		}
		raw.WriteString(r.Elems[i].Raw)
	}
	r.Raw = raw.String()
	return nil
}

func (r *Reply) readBulk(in *bufio.Reader, n int) error {
	start := len(r.Raw)
	raw := make([]byte, start+n+2)
	copy(raw, r.Raw)
	if _, err := io.ReadFull(in, raw[start:]); err != nil {
		return err
	}
	r.Raw = string(raw)
	if !strings.HasSuffix(r.Raw, "\r\n") {
		return fmt.Errorf("bulk reply of %d bytes does not end in CRLF", n)
	}
	r.Text = r.Raw[start : start+n]
	return nil
}

// Encode returns a command as a RESP array.
func Encode(args ...string) string {
	var b strings.Builder
	b.WriteString("*" + strconv.Itoa(len(args)) + "\r\n")
	for _, arg := range args {
		b.WriteString("$" + strconv.Itoa(len(arg)) + "\r\n")
		b.WriteString(arg)
		b.WriteString("\r\n")
	}
	return b.String()
}

// Pipeline encodes commands that are written with spaces between their arguments.
func Pipeline(commands ...string) string {
	var b strings.Builder
	for _, command := range commands {
		b.WriteString(Encode(strings.Fields(command)...))
	}
	return b.String()
}
