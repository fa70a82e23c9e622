package cluster

import (
	"net"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/slot"
)

// A RedirectKind is a node's reason for not running a command.
type RedirectKind uint8

const (
	// NoRedirect is any other reply.
	NoRedirect RedirectKind = iota
	// Moved says that the slot is another node's.
	Moved
	// Ask says that the key has gone ahead to the slot's next node.
	Ask
	// TryAgain says that only some of the command's keys have.
	TryAgain
)

// A Redirect is a node's word that it did not run a command.
type Redirect struct {
	Kind       RedirectKind
	Slot       int // of Moved and Ask; NoSlot if the reply's is none
	host, port string
}

// ParseRedirect reads an error reply.
func ParseRedirect(reply resp.Reply) Redirect {
	var d Redirect
	switch {
	case reply.HasCode("TRYAGAIN"):
		return Redirect{Kind: TryAgain}
	case reply.HasCode("MOVED"):
		d.Kind = Moved
	case reply.HasCode("ASK"):
		d.Kind = Ask
	default:
		return d
	}
	words := strings.Fields(string(reply.Text()))
	if len(words) != 3 || !strings.Contains(words[2], ":") {
		return Redirect{}
	}
	colon := strings.LastIndexByte(words[2], ':')
	d.Slot, d.host, d.port = NoSlot, strings.Trim(words[2][:colon], "[]"), words[2][colon+1:]
	if s, ok := resp.ParseInt([]byte(words[1])); ok && s >= 0 && s < slot.Count {
		d.Slot = int(s)
	}
	return d
}

// Addr returns where a Moved or an Ask leads, given the address of the node that spoke.
func (d Redirect) Addr(speaker string) string {
	host := d.host
	if host == "" || host == "?" {
		host, _, _ = net.SplitHostPort(speaker)
	}
	return net.JoinHostPort(host, d.port)
}
