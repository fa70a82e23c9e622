package ops

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

const namespace = "ttiproxy_"

// figures presents one snapshot to Prometheus.
type figures struct{ *stats.Snapshot }

// Describe describes nothing, which the registry allows: it lasts for one scrape.
func (figures) Describe(chan<- *prometheus.Desc) {}

func (f figures) Collect(metrics chan<- prometheus.Metric) {
	out, counts, now := sink(metrics), &f.Stats, &f.Gauges

	for label, r := range counts.ByLabel() {
		rule := prometheus.Labels{"rule": label}
		out.counter("renewals_total", "Renewals sent, but for those that found a recent one still good.", r.Renewals, rule)
		out.counter("renewals_skipped_total", "Uses that needed no renewal, because one was sent within the slack.", r.SkippedRenewals, rule)
		out.counter("renewals_failed_total", "Renewals that Redis refused. Their keys may expire while in use.", r.FailedRenewals, rule)
		out.counter("late_writes_total", "Writes that came after their key was ended, and did not bring it back.", r.LateWrites, rule)
		out.counter("hits_total", "Single-key reads that gave a value.", r.Hits, rule)
		out.counter("misses_total", "Single-key reads that gave a null or empty reply.", r.Misses, rule)
		out.histogram("key_idle_seconds", "How long keys had been idle when they were used again.", &r.Idle.Histogram, stats.IdleBounds[:], rule)
		out.counter("dry_run_renewed_total", "Renewals that a dry run has left out.", r.DryRun.Renewed, rule)
		out.counter("dry_run_shortened_total", "TTLs that the rule would have shortened.", r.DryRun.Shortened, rule)
		out.counter("dry_run_given_ttl_total", "Keys without a TTL that the rule would have given one.", r.DryRun.GivenTTL, rule)
		out.counter("dry_run_dropped_total", "Writes to a key that was just deleted, which the rule's tombstone would have stopped.", r.DryRun.Dropped, rule)
	}
	out.gauge("dry_run", "1 if this is a dry run, in which nothing slides, else 0.", oneIf(f.DryRun), nil)
	out.counter("records_damaged_total", "Per-key records found damaged or of a newer format.", counts.DamagedRecords, nil)

	out.counter("commands_total", "Commands received from clients.", counts.Commands, nil)
	out.gauge("connected_clients", "Clients connected now.", float64(counts.Clients), nil)
	out.counter("connections_total", "Client connections accepted.", counts.Connections, nil)
	out.counter("connections_rejected_total", "Client connections turned away.", counts.RejectedConnections, nil)

	out.gauge("upstream_up", "1 if the upstream is reachable or there is none, else 0.", oneIf(now.UpstreamUp), nil)
	out.gauge("upstream_connections", "Connections open to the upstream.", float64(now.UpstreamConnections), nil)
	out.counter("upstream_errors_total", "Connections to the upstream that were lost or refused.", counts.UpstreamErrors, nil)
	for cause, label := range stats.DropCauses {
		out.counter("clients_dropped_total", "Clients disconnected because of the upstream.", counts.DroppedClients[cause], prometheus.Labels{"cause": label})
	}
	out.histogram("upstream_latency_seconds", "Time from sending to the upstream until its reply.", &counts.UpstreamLatency.Histogram, stats.LatencyBounds[:], nil)
	out.gauge("dictionary_keys", "Keys remembered as recently renewed.", float64(now.DictionaryKeys), nil)

	out.counter("cache_hits_total", "Reads answered from a local copy.", counts.CacheHits, nil)
	out.counter("cache_misses_total", "Cacheable reads that went to the upstream.", counts.CacheMisses, nil)
	out.counter("cache_invalidations_total", "Local copies dropped because their key changed.", counts.CacheInvalidations, nil)

	out.gauge("engine_keys", "Keys in the local cache or the standalone store.", float64(now.EngineKeys), nil)
	out.gauge("engine_used_memory_bytes", "Memory that the engine counts against maxmemory.", float64(now.UsedMemory), nil)
	out.gauge("inflight_bytes", "Bytes of requests and replies that the proxy holds.", float64(now.InFlight), nil)
	out.gauge("inflight_max_bytes", "The budget for them, max-inflight.", float64(now.MaxInFlight), nil)
	out.counter("inflight_refusals_total", "Commands and replies for which it had no room.", counts.NoRoom, nil)
	out.gauge("engine_max_memory_bytes", "The engine's maxmemory; 0 is no limit.", float64(now.MaxMemory), nil)
	out.counter("engine_expired_keys_total", "Keys that expired in the engine.", now.ExpiredKeys, nil)
	out.counter("engine_evicted_keys_total", "Keys that the engine evicted for memory.", now.EvictedKeys, nil)

	const reloadsHelp = "Reloads of the rules, by result."
	out.gauge("rules", "Rules in force.", float64(f.RuleCount), nil)
	out.counter("config_reloads_total", reloadsHelp, counts.Reloads, prometheus.Labels{"result": "success"})
	out.counter("config_reloads_total", reloadsHelp, counts.FailedReloads, prometheus.Labels{"result": "failure"})
	out.gauge("config_last_reload_successful", "0 if the last reload failed and older rules are in force, else 1.", oneIf(!counts.LastReloadFailed), nil)
	out.gauge("build_info", "Always 1; the label gives the version.", 1, prometheus.Labels{"version": f.Version})
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

type sink chan<- prometheus.Metric

func (s sink) counter(name, help string, value uint64, labels prometheus.Labels) {
	s.sample(prometheus.NewDesc(namespace+name, help, nil, labels), prometheus.CounterValue, float64(value))
}

func (s sink) gauge(name, help string, value float64, labels prometheus.Labels) {
	s.sample(prometheus.NewDesc(namespace+name, help, nil, labels), prometheus.GaugeValue, value)
}

func (s sink) sample(desc *prometheus.Desc, kind prometheus.ValueType, value float64) {
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s <- metric
}

func (s sink) histogram(name, help string, h *stats.Histogram, bounds []time.Duration, labels prometheus.Labels) {
	buckets := make(map[float64]uint64, len(h.Buckets))
	var cumulative uint64
	for i, bound := range bounds {
		cumulative += h.Buckets[i]
		buckets[bound.Seconds()] = cumulative
	}
	s <- prometheus.MustNewConstHistogram(prometheus.NewDesc(namespace+name, help, nil, labels), h.Count, h.Seconds, buckets)
}
