package endpoint

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// SetOnReplicas runs CONFIG SET on the Cluster's replicas, as last discovered.
func (e *Endpoint) SetOnReplicas(ctx context.Context, creds Credentials, name, value string) error {
	addrs := e.replicas.Load()
	if addrs == nil {
		return nil
	}
	errs := make([]error, len(*addrs))
	var wg sync.WaitGroup
	for i, addr := range *addrs {
		wg.Go(func() { errs[i] = e.configure(ctx, addr, creds, name, value) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func (e *Endpoint) configure(ctx context.Context, addr string, creds Credentials, name, value string) error {
	conn, err := e.Connect(ctx, addr, creds, 0)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	return conn.Explain(conn.Do(ctx, "config", "set", name, value).Err())
}

func (l layout) replicas() []string {
	return slices.DeleteFunc(slices.Clone(l.nodes), func(addr string) bool {
		return slices.ContainsFunc(l.shards, func(s Shard) bool { return s.Addr == addr })
	})
}
