package upstream

import (
	"bytes"
	"slices"

	"github.com/tidwall/redcon"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// A subscription command inside MULTI puts one confirmation for each channel into EXEC's
// array, which counts it as one element. In RESP3 they are pushes. So such a reply has no
// end that a scanner could find, and is read frame by frame. Its receiver gets an array in
// which each element is a string that holds what Redis sent for one command.

type execReader struct {
	due      []int // what remains of the message's Confirmations
	reply    []byte
	element  []byte
	messages []byte // published meanwhile, which newer servers also send afterwards
}

// CutExecElement splits off what Redis sent for the first command of such an array's run.
func CutExecElement(run []byte) (frames resp.Reply, rest []byte) {
	wrapped, rest := resp.Cut(run)
	return wrapped.Text(), rest
}

// openExec takes the header of such a reply if in starts with one. size is 0 if it is
// not whole yet.
func (c *Conn) openExec(in []byte) (size int, opens bool) {
	if in[0] != '*' || c.lease == nil || c.reader.exec != nil || c.queue.sent == 0 {
		return 0, false
	}
	m := c.queue.first()
	if m.Confirmations == nil || m.Replies > 1 {
		return 0, false
	}
	size = bytes.IndexByte(in, '\n') + 1
	header := redcon.AppendArray(nil, len(m.Confirmations))
	if size > 0 && !bytes.Equal(in[:size], header) { // it was aborted
		return 0, false
	}
	if size > 0 {
		c.reader.exec = &execReader{due: slices.Clone(m.Confirmations), reply: header}
	}
	return size, true
}

func (c *Conn) takeExecFrame(frame resp.Reply) {
	e := c.reader.exec
	word, _ := frame.Message()
	confirms := e.due[0] != 0 && bytes.HasSuffix(word, []byte("subscribe"))
	if !confirms && (frame[0] == '>' || c.stream.subscribed() && c.profile.Protocol == resp.RESP2 && isMessage(word)) {
		e.messages = append(e.messages, frame...)
		return
	}
	e.element = append(e.element, frame...)
	if confirms {
		if left := c.stream.count(frame); e.due[0] > 1 || e.due[0] == UntilNone && left > 0 {
			e.due[0] = max(e.due[0]-1, UntilNone)
			return
		}
	}
	if e.reply, e.element, e.due = redcon.AppendBulk(e.reply, e.element), nil, e.due[1:]; len(e.due) == 0 {
		holder := c.lease.holder
		c.reader.exec = nil
		if c.finish(e.reply); len(e.messages) > 0 {
			holder.Unsolicited(e.messages)
		}
	}
}

func isMessage(word []byte) bool {
	return string(word) == "message" || string(word) == "pmessage" || string(word) == "smessage"
}
