package endpoint

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
)

// SetOnReplicas runs CONFIG SET on the nodes of primary's Cluster that serve no slot.
func (e *Endpoint) SetOnReplicas(ctx context.Context, primary string, creds Credentials, name, value string) error {
	// CLUSTER SLOTS leaves a replica out until it has replicated something.
	nodes, err := e.askOnce(ctx, primary, creds, func(c *Conn) (string, error) { return c.ClusterNodes(ctx).Result() })
	if err != nil {
		return err
	}
	addrs := parseSlotless(nodes, primary)
	errs := make([]error, len(addrs))
	var wg sync.WaitGroup
	for i, addr := range addrs {
		wg.Go(func() {
			_, errs[i] = e.askOnce(ctx, addr, creds, func(c *Conn) (string, error) { return c.ConfigSet(ctx, name, value).Result() })
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

func (e *Endpoint) askOnce(ctx context.Context, addr string, creds Credentials, ask func(*Conn) (string, error)) (string, error) {
	conn, err := e.Connect(ctx, addr, creds, 0)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	reply, err := ask(conn)
	return reply, conn.Explain(err)
}

// parseSlotless reads the reply to CLUSTER NODES of the node at from. If that goes by a
// name, so do the others, as their certificates may require.
func parseSlotless(nodes, from string) (addrs []string) {
	const fieldsBeforeSlots = 8
	ownHost, _, _ := net.SplitHostPort(from)
	for line := range strings.Lines(nodes) {
		fields := strings.Fields(line) // the second is ip:port@bus[,hostname[,…]]
		if len(fields) != fieldsBeforeSlots {
			continue
		}
		addr, more, _ := strings.Cut(fields[1], "@")
		colon := strings.LastIndexByte(addr, ':')
		if colon <= 0 { // its address is not known
			continue
		}
		host := addr[:colon]
		if names := strings.Split(more, ","); len(names) > 1 && names[1] != "" && net.ParseIP(ownHost) == nil {
			host = names[1]
		}
		addrs = append(addrs, net.JoinHostPort(host, addr[colon+1:]))
	}
	return addrs
}
