// Package resp frames the Redis protocol. It finds where requests and replies
// end without copying them, and resumes where it stopped when more bytes come,
// so the work is linear however the input is split.
package resp

import (
	"bytes"
	"math"
	"slices"
)

// These limits are Redis's own.
const (
	maxLine                = 64 << 10 // an inline command, or a length line
	maxArgs                = math.MaxInt32
	maxUnauthenticatedArgs = 10
	maxUnauthenticatedBulk = 16 << 10
	maxReusedArgs          = 1 << 10
	minMaxCommandLen       = 1 << 30
)

// A ProtocolError is the text of Redis's reply to a malformed request.
type ProtocolError string

func (e ProtocolError) Error() string { return "ERR Protocol error: " + string(e) }

// Limits bounds the requests of one client.
type Limits struct {
	MaxBulk         int64 // bytes in one argument
	Unauthenticated bool  // the client has yet to authenticate, and may send only small requests
}

// A Command is one request. Its slices point into the input, or into the parser.
type Command struct {
	Raw  []byte   // as an array of bulk strings, whichever way it was sent
	Args [][]byte // the name, then its arguments
	// Followed says that more of the client's input is waiting. The caller sets it.
	Followed bool
	// Stable says that the bytes will never change. The caller sets it.
	Stable bool
}

// Keep returns c for use after its input has moved on.
func (c *Command) Keep() *Command {
	if c.Stable {
		return &Command{Raw: c.Raw, Args: slices.Clone(c.Args), Followed: c.Followed, Stable: true}
	}
	kept, _, _ := new(Parser).Next(bytes.Clone(c.Raw), Limits{MaxBulk: math.MaxInt64 / 2})
	kept.Followed = c.Followed
	return kept
}

// A Parser splits a client's input into commands. The zero value is ready.
//
// It checks a request against the limits as it arrives, and splits it once it is whole.
type Parser struct {
	checked int // bytes of the current request known to be good
	missing int // its arguments after those
	scanned int // bytes of the current line known to hold no line end

	declared int // its arguments in all
	awaited  int // the bytes of the first missing one, or 0 if they are not known
	skipping int // bytes of an argument that Skip has yet to pass

	cmd Command
}

// Next returns the first command of in and its length. The length is 0 if the
// command is incomplete, and the next call must then pass the same bytes with
// more after them. A command is valid until the next call; it is nil for an
// empty request, which Redis ignores. Next may repair line ends in place.
func (p *Parser) Next(in []byte, limits Limits) (*Command, int, error) {
	if len(in) == 0 {
		return nil, 0, nil
	}
	if in[0] != '*' {
		return p.inline(in)
	}
	if p.checked == 0 {
		count, end, err := p.arrayHeader(in, limits)
		if count <= 0 || err != nil {
			return nil, end, err
		}
		p.checked, p.missing, p.declared = end, int(count), int(count)
	}
	for ; p.missing > 0; p.missing-- {
		size, err := p.bulk(in[p.checked:], limits)
		if size == 0 {
			return nil, 0, err
		}
		p.checked += size
		if int64(p.checked) > max(minMaxCommandLen, 2*limits.MaxBulk) {
			return nil, 0, ProtocolError("too big request")
		}
	}
	size := p.checked
	p.checked = 0
	return p.split(in[:size], size)
}

// Skip is Next for a request that Next has found incomplete, and that is not wanted. It returns
// how much of in belongs to it, and must be given what follows that until it is done.
func (p *Parser) Skip(in []byte, limits Limits) (n int, done bool, err error) {
	for n, p.checked = p.checked, 0; ; p.missing-- {
		taken := min(p.skipping, len(in)-n)
		if n, p.skipping = n+taken, p.skipping-taken; p.skipping > 0 || p.missing == 0 {
			return n, p.skipping == 0, nil
		}
		size, err := p.bulk(in[n:], limits)
		if p.skipping = max(size, p.awaited); p.skipping == 0 {
			return n, false, err
		}
	}
}

// Release lets go of the last command, so that an idle client holds no buffer.
func (p *Parser) Release() {
	p.cmd.Raw = nil
	if cap(p.cmd.Args) > maxReusedArgs {
		p.cmd.Args = nil
	}
	clear(p.cmd.Args[:cap(p.cmd.Args)])
}

func (p *Parser) split(raw []byte, size int) (*Command, int, error) {
	if p.declared > cap(p.cmd.Args) {
		p.cmd.Args = make([][]byte, 0, p.declared)
	}
	args := p.cmd.Args[:0]
	for _, at := checkedLength(raw, 0); at < len(raw); {
		length, start := checkedLength(raw, at)
		at = start + length + len("\r\n")
		args = append(args, raw[start:start+length])
	}
	p.cmd = Command{Raw: raw, Args: args}
	return &p.cmd, size, nil
}

// checkedLength reads a line such as "$5\r\n" that is known to be good.
func checkedLength(raw []byte, at int) (n, end int) {
	for end = at + 1; raw[end] != '\r'; end++ {
		n = 10*n + int(raw[end]-'0')
	}
	return n, end + len("\r\n")
}

func (p *Parser) arrayHeader(in []byte, limits Limits) (count int64, end int, err error) {
	count, end, ok := p.lengthLine(in)
	switch {
	case end == 0 && len(in) > maxLine:
		return 0, 0, ProtocolError("too big mbulk count string")
	case end == 0:
		return 0, 0, nil
	case !ok || count > maxArgs:
		return 0, 0, ProtocolError("invalid multibulk length")
	case limits.Unauthenticated && count > maxUnauthenticatedArgs:
		return 0, 0, ProtocolError("unauthenticated multibulk length")
	}
	return count, end, nil
}

// bulk returns the size of the bulk string that starts in, or 0.
func (p *Parser) bulk(in []byte, limits Limits) (int, error) {
	length, end, ok := p.lengthLine(in)
	switch p.awaited = 0; {
	case end == 0 && len(in) > maxLine:
		return 0, ProtocolError("too big bulk count string")
	case end == 0:
		return 0, nil
	case in[0] != '$':
		return 0, ProtocolError("expected '$', got '" + string(in[:1]) + "'")
	case !ok || length < 0 || length > limits.MaxBulk:
		return 0, ProtocolError("invalid bulk length")
	case limits.Unauthenticated && length > maxUnauthenticatedBulk:
		return 0, ProtocolError("unauthenticated bulk length")
	case int64(len(in)-end-2) < length:
		p.awaited = end + int(length) + 2
		return 0, nil
	}
	// Redis skips these two bytes unread.
	end += int(length)
	in[end], in[end+1] = '\r', '\n'
	return end + 2, nil
}

// lengthLine reads a line such as "$5\r\n". end is 0 if it is incomplete.
func (p *Parser) lengthLine(in []byte) (n int64, end int, ok bool) {
	cr := p.scanned
	for cr < len(in) && in[cr] != '\r' {
		cr++
	}
	if cr+1 >= len(in) {
		p.scanned = cr
		return 0, 0, false
	}
	p.scanned = 0
	in[cr+1] = '\n' // Redis skips this byte unread too
	n, ok = ParseInt(in[min(1, cr):cr])
	return n, cr + 2, ok
}

func (p *Parser) inline(in []byte) (*Command, int, error) {
	newline := bytes.IndexByte(in[p.scanned:], '\n')
	if newline < 0 {
		if p.scanned = len(in); len(in) > maxLine {
			return nil, 0, ProtocolError("too big inline request")
		}
		return nil, 0, nil
	}
	newline += p.scanned
	p.scanned = 0
	args, ok := splitInline(bytes.TrimSuffix(in[:newline], []byte("\r")))
	if !ok {
		return nil, 0, ProtocolError("unbalanced quotes in request")
	}
	if len(args) == 0 {
		return nil, newline + 1, nil
	}
	p.declared = len(args)
	return p.split(AppendCommand(nil, args...), newline+1)
}
