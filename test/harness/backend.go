package harness

import "testing"

// Backend is a mode together with the kind of upstream behind it.
type Backend string

// The backends. The first three are named for their mode, over one Redis or none.
const (
	BackendProxy        Backend = "proxy"
	BackendCache        Backend = "cache"
	BackendStandalone   Backend = "standalone"
	BackendCluster      Backend = "cluster"       // proxy mode over three nodes
	BackendClusterCache Backend = "cluster-cache" // cache mode over three nodes
)

// The sets of backends that suites run over.
var (
	Backends         = []Backend{BackendProxy, BackendCache, BackendStandalone, BackendCluster, BackendClusterCache}
	UpstreamBackends = []Backend{BackendProxy, BackendCache, BackendCluster, BackendClusterCache}
	SingleBackends   = []Backend{BackendProxy, BackendCache, BackendStandalone}
	OneRedisBackends = []Backend{BackendProxy, BackendCache}
)

// Clustered reports whether the upstream is a Cluster.
func (b Backend) Clustered() bool { return b == BackendCluster || b == BackendClusterCache }

// Mode returns the mode that the proxy runs in.
func (b Backend) Mode() Mode {
	switch b {
	case BackendCluster:
		return ModeProxy
	case BackendClusterCache:
		return ModeCache
	default:
		return Mode(b)
	}
}

// ForEach runs test as a parallel subtest for each backend.
func ForEach(t *testing.T, backends []Backend, test func(*testing.T, Backend)) {
	for _, b := range backends {
		t.Run(string(b), func(t *testing.T) {
			t.Parallel()
			test(t, b)
		})
	}
}

// Stack is a running proxy and the servers behind it.
type Stack struct {
	*Proxy
	Backend Backend
	Nodes   []*Redis // none when standalone

	cluster *Cluster
	args    []string
}

// Start starts the backend's servers, and a proxy with further flags, for the
// length of the test.
func (b Backend) Start(t testing.TB, args ...string) *Stack {
	t.Helper()
	s := &Stack{Backend: b}
	var upstream string
	switch {
	case b.Clustered():
		s.cluster = StartCluster(t)
		upstream = s.cluster.URL()
		for _, n := range s.cluster.Nodes {
			s.Nodes = append(s.Nodes, n.Redis)
		}
	case b != BackendStandalone:
		s.Nodes = []*Redis{StartRedis(t)}
		upstream = s.Nodes[0].URL()
	}
	s.args = b.Mode().Args(upstream, args...)
	s.Proxy = s.StartSidecar(t)
	return s
}

// StartSidecar starts one more proxy with the same flags and upstream.
func (s *Stack) StartSidecar(t testing.TB) *Proxy {
	t.Helper()
	return StartProxy(t, s.args...)
}

// Direct connects to the Redis that holds key, behind the proxy's back.
func (s *Stack) Direct(t testing.TB, key string) *Conn {
	t.Helper()
	if s.cluster == nil {
		return Connect(t, s.Nodes[0].Addr)
	}
	owner, err := s.cluster.Owner(key)
	Check(t, err)
	return Connect(t, owner.Addr)
}
