package standalone

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/backend"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

// counters are the figures of INFO that the metrics show too.
type counters struct{ connections, rejected, commands, expired, evicted uint64 }

func (srv *server) counters() counters {
	stats := &srv.env.Stats
	return counters{stats.Connections, stats.RejectedConnections, stats.Commands, srv.expired, srv.evicted}
}

// A report is the text of INFO.
type report []byte

func (r *report) text(name, value string) { *r = fmt.Appendf(*r, "%s:%s\r\n", name, value) }

func (r *report) number(name string, n int64) { r.text(name, strconv.FormatInt(n, 10)) }

// size adds a number of bytes, and the same for people.
func (r *report) size(name string, n int64) {
	r.number(name, n)
	human, scaled := fmt.Sprintf("%dB", n), float64(n)
	for _, unit := range "KMGTP" {
		if scaled /= 1024; scaled >= 1 {
			human = fmt.Sprintf("%.2f%c", scaled, unit)
		}
	}
	r.text(name+"_human", human)
}

var infoSections = []struct {
	title string
	write func(*session, *report)
}{
	{"Server", serverSection},
	{"Clients", clientsSection},
	{"Memory", memorySection},
	{"Persistence", func(_ *session, r *report) { r.number("loading", 0); r.number("aof_enabled", 0) }},
	{"Stats", statsSection},
	{"Replication", func(_ *session, r *report) { r.text("role", "master"); r.number("connected_slaves", 0) }},
	{"Cluster", func(_ *session, r *report) { r.number("cluster_enabled", 0) }},
	{"Keyspace", keyspaceSection},
}

func info(s *session, args [][]byte) error {
	named := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(word []byte) bool { return resp.Is(word, name) })
	}
	all := len(args) == 1 || named("default") || named("all") || named("everything")
	var r report
	for _, section := range infoSections {
		if all || named(strings.ToLower(section.title)) {
			if len(r) > 0 {
				r = append(r, "\r\n"...)
			}
			r = fmt.Appendf(r, "# %s\r\n", section.title)
			section.write(s, &r)
		}
	}
	if backend.WantsInfo(args) {
		r = s.srv.env.AppendInfo(r, s.srv.Gauges())
	}
	return s.text(r)
}

func serverSection(s *session, r *report) {
	uptime := (s.now - s.srv.started) / 1000
	r.text("redis_version", redisVersion)
	r.text("redis_mode", "standalone")
	r.text("os", runtime.GOOS+" "+runtime.GOARCH)
	r.number("arch_bits", strconv.IntSize)
	r.number("process_id", int64(os.Getpid()))
	r.number("uptime_in_seconds", uptime)
	r.number("uptime_in_days", uptime/(24*60*60))
	r.number("hz", int64(s.srv.store.Config().Hz))
}

func clientsSection(s *session, r *report) {
	r.number("connected_clients", int64(len(s.srv.sessions)))
	r.number("blocked_clients", 0) // no command served here blocks
	r.number("tracking_clients", int64(len(s.srv.tracker.clients)))
}

func memorySection(s *session, r *report) {
	stats, config := s.srv.store.Stats(), s.srv.store.Config()
	resident := residentMemory(stats.ResidentMemory)
	ratio := func(n int64) string {
		if stats.UsedMemory == 0 {
			return "1.00"
		}
		return fmt.Sprintf("%.2f", float64(n)/float64(stats.UsedMemory))
	}
	r.size("used_memory", stats.UsedMemory)
	r.size("used_memory_rss", resident)
	r.size("used_memory_peak", stats.PeakMemory)
	r.size("maxmemory", config.MaxMemory)
	r.text("maxmemory_policy", config.Policy.String())
	r.number("allocator_resident", stats.ResidentMemory)
	r.text("allocator_frag_ratio", ratio(stats.ResidentMemory))
	r.text("mem_fragmentation_ratio", ratio(resident))
	r.number("mem_fragmentation_bytes", resident-stats.UsedMemory)
	r.number("active_defrag_running", bitOf(stats.DefragRunning))
	r.number("lazyfree_pending_objects", int64(stats.LazyFreePending))
	r.number("lazyfreed_objects", stats.LazyFreed)
}

// residentMemory returns the process's resident size. Where the system does not
// tell, it is what the store and the Go runtime hold.
func residentMemory(store int64) int64 {
	var size, pages int64
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		if _, err := fmt.Sscan(string(statm), &size, &pages); err == nil {
			return pages * int64(os.Getpagesize())
		}
	}
	var heap runtime.MemStats
	runtime.ReadMemStats(&heap)
	return store + int64(heap.Sys-heap.HeapReleased)
}

func statsSection(s *session, r *report) {
	srv := s.srv
	stats, now, base := srv.store.Stats(), srv.counters(), srv.statsBase
	r.number("total_connections_received", int64(now.connections-base.connections))
	r.number("total_commands_processed", int64(now.commands-base.commands))
	r.number("rejected_connections", int64(now.rejected-base.rejected))
	r.number("expired_keys", int64(now.expired-base.expired))
	r.number("expired_time_cap_reached_count", stats.SamplerTimeCap)
	r.number("evicted_keys", int64(now.evicted-base.evicted))
	r.number("keyspace_hits", stats.Hits)
	r.number("keyspace_misses", stats.Misses)
	r.number("pubsub_channels", int64(len(srv.topics[channel])))
	r.number("pubsub_patterns", int64(len(srv.topics[pattern])))
	r.number("pubsubshard_channels", int64(len(srv.topics[shard])))
	r.number("active_defrag_hits", stats.DefragMoves)
	r.number("tracking_total_keys", int64(len(srv.tracker.readers)))
}

func keyspaceSection(s *session, r *report) {
	for i := range keyspace.Databases {
		if db := s.srv.store.DB(i); db.Len() > 0 {
			expires, meanTTL := db.Deadlines()
			r.text("db"+strconv.Itoa(i), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", db.Len(), expires, meanTTL))
		}
	}
}
