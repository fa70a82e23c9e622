package harness

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
)

// TopologyOptions says how to run a Cluster or a Sentinel group.
type TopologyOptions struct {
	Dir      string   // an existing directory for the nodes' files
	Args     []string // further arguments for every data node
	Password string   // of the default user on every data node
	CA       *CA      // if set, everything speaks TLS with certificates from it
	Relayed  bool     // every data node is announced by the address of a Relay in front of it

	Replicas  bool // Cluster only: give each primary a replica
	Sentinels int  // Sentinel only: how many; 0 means one
}

// Node is one server of a topology.
type Node struct {
	*Redis
	Relay *Relay // nil unless the topology is Relayed

	password string
	tls      *tls.Config
}

// PublicAddr is the address that the topology announces for the node.
func (n *Node) PublicAddr() string {
	if n.Relay != nil {
		return n.Relay.Addr
	}
	return n.Addr
}

// Do runs one command on a new direct connection. An error reply is an error.
func (n *Node) Do(args ...string) (Reply, error) { return n.DoAll(args) }

// DoAll is Do for several commands on one connection. It returns the last reply.
func (n *Node) DoAll(commands ...[]string) (reply Reply, err error) {
	c, err := Dial(n.Addr)
	if err != nil {
		return Reply{}, err
	}
	defer c.Close()
	if n.tls != nil {
		c = NewClient(tls.Client(c.Socket, n.tls))
	}
	if n.password != "" {
		commands = slices.Insert(commands, 0, []string{"AUTH", n.password})
	}
	for _, args := range commands {
		if reply, err = c.Do(args...); err != nil {
			return reply, fmt.Errorf("%s on %s: %w", args[0], n.Addr, err)
		}
		if reply.IsError() {
			return reply, fmt.Errorf("%s on %s: %s", args[0], n.Addr, reply.Text)
		}
	}
	return reply, nil
}

// IsPrimary reports whether the node is up and takes itself for a primary.
func (n *Node) IsPrimary() bool { return n.says("role:master", "INFO", "replication") }

// Follows reports whether the node is a replica of primary, with its link up.
func (n *Node) Follows(primary *Node) bool {
	_, port := splitAddr(primary.PublicAddr())
	return n.says("master_port:"+port+"\r\nmaster_link_status:up", "INFO", "replication")
}

// AwaitReplica returns once a replica has all that the node has written so far.
func (n *Node) AwaitReplica() error {
	return await("a replica catching up", func() bool {
		// WAIT waits for the offset at the connection's last command, so there must be one.
		acks, err := n.DoAll([]string{"PUBLISH", "harness", ""}, []string{"WAIT", "1", "1000"})
		return err == nil && acks.Int > 0
	})
}

func (n *Node) says(text string, args ...string) bool {
	reply, err := n.Do(args...)
	return err == nil && strings.Contains(reply.String(), text)
}

func (n *Node) close() {
	if n.Redis != nil {
		n.Kill()
	}
	if n.Relay != nil {
		n.Relay.Close()
	}
}

// StartReplica starts a replica of primary and waits until it is in sync.
func StartReplica(t testing.TB, primary *Redis, args ...string) *Redis {
	t.Helper()
	leader := &Node{Redis: primary}
	_, err := leader.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	Check(t, err)
	host, port := splitAddr(primary.Addr)
	replica := &Node{Redis: StartRedis(t, append([]string{"--replicaof", host, port}, args...)...)}
	Eventually(t, "the replica syncs", func() bool { return replica.Follows(leader) })
	Check(t, leader.AwaitReplica())
	return replica.Redis
}

// launchDataNode starts a server that holds data. If it is relayed, the setting
// named by announce is given the relay's port.
func (o TopologyOptions) launchDataNode(config, announce string) (*Node, error) {
	n := &Node{password: o.Password}
	config += "repl-diskless-sync-delay 0\n"
	if o.Password != "" {
		config += fmt.Sprintf("requirepass %q\nmasterauth %[1]q\n", o.Password)
	}
	if o.Relayed {
		var err error
		if n.Relay, err = LaunchRelay(""); err != nil {
			return nil, err
		}
		_, port := splitAddr(n.Relay.Addr)
		config += announce + " " + port + "\n"
	}
	if err := o.launch(n, config, o.Args); err != nil {
		n.close()
		return nil, err
	}
	if o.Relayed {
		n.Relay.SetTarget(n.Addr)
	}
	return n, nil
}

func (o TopologyOptions) launch(n *Node, config string, args []string) error {
	dir, err := os.MkdirTemp(o.Dir, "node")
	if err != nil {
		return err
	}
	if o.CA != nil {
		cert := o.CA.Issue()
		n.tls = o.CA.ClientConfig()
		config += fmt.Sprintf("tls-cert-file %q\ntls-key-file %q\ntls-ca-cert-file %q\n", cert.CertFile, cert.KeyFile, o.CA.CertFile)
		config += "tls-auth-clients no\ntls-replication yes\ntls-cluster yes\n"
	}
	n.Redis, err = LaunchRedis(RedisOptions{Dir: dir, Config: config, Args: args, TLS: o.CA != nil})
	return err
}

// url names nodes as a value for --upstream, without credentials.
func (o TopologyOptions) url(topology string, nodes []*Node) string {
	scheme := "redis+"
	if o.CA != nil {
		scheme = "rediss+"
	}
	var addrs []string
	for _, n := range nodes {
		addrs = append(addrs, n.PublicAddr())
	}
	return scheme + topology + "://" + strings.Join(addrs, ",")
}

func (o TopologyOptions) withDir(t testing.TB) TopologyOptions {
	if o.Dir == "" {
		o.Dir = t.TempDir()
	}
	return o
}

func await(what string, done func() bool) error {
	if !Poll(done) {
		return fmt.Errorf("waited %v in vain for %s", Patience, what)
	}
	return nil
}

func allNodes(nodes []*Node, holds func(*Node) bool) bool {
	return !slices.ContainsFunc(nodes, func(n *Node) bool { return !n.Exited() && !holds(n) })
}

func splitAddr(addr string) (host, port string) {
	host, port, _ = net.SplitHostPort(addr) // the harness made addr itself
	return host, port
}
