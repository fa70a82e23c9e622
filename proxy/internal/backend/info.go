package backend

import (
	"fmt"
	"strings"

	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
	"github.com/ttiproxy/ttiproxy/proxy/internal/stats"
)

// WantsInfo reports whether an INFO with these arguments includes "# TTI".
func WantsInfo(args [][]byte) bool {
	for _, section := range args[1:] {
		if resp.Is(section, "tti") || resp.Is(section, "default") || resp.Is(section, "all") || resp.Is(section, "everything") {
			return true
		}
	}
	return len(args) == 1
}

// AppendInfo adds the "# TTI" section to the text of an INFO reply.
func (e *Env) AppendInfo(text []byte, g stats.Gauges) []byte {
	if len(text) > 0 {
		text = append(text, "\r\n"...)
	}
	s, total, status := &e.Stats, e.Stats.Total(), "ok"
	if s.LastReloadFailed {
		status = "err"
	}
	if e.Mode != "cache" {
		g.EngineKeys, g.UsedMemory, g.EvictedKeys = 0, 0, 0
	}
	text = fmt.Appendf(text, "# TTI\r\ntti_version:%s\r\ntti_mode:%s\r\ntti_last_reload_status:%s\r\n", e.Version, e.Mode, status)
	for _, field := range []struct {
		name  string
		value uint64
	}{
		{"rules", uint64(e.Rules.Len())},
		{"reloads", s.Reloads},
		{"reloads_failed", s.FailedReloads},
		{"connected_clients", uint64(s.Clients)},
		{"inflight_bytes", uint64(e.Budget.Used())},
		{"inflight_max_bytes", uint64(e.Budget.Limit())},
		{"inflight_refusals", s.NoRoom},
		{"upstream_connections", uint64(g.UpstreamConnections)},
		{"renewals", total.Renewals},
		{"renewals_skipped", total.SkippedRenewals},
		{"renewals_failed", total.FailedRenewals},
		{"late_writes", total.LateWrites},
		{"records_damaged", s.DamagedRecords},
		{"dictionary_keys", uint64(g.DictionaryKeys)},
		{"cache_hits", s.CacheHits},
		{"cache_misses", s.CacheMisses},
		{"cache_invalidations", s.CacheInvalidations},
		{"cache_evictions", g.EvictedKeys},
		{"cache_keys", uint64(g.EngineKeys)},
		{"cache_used_memory", uint64(g.UsedMemory)},
	} {
		text = fmt.Appendf(text, "tti_%s:%d\r\n", field.name, field.value)
	}
	return e.appendDryRun(text, total.DryRun)
}

// Client libraries split a line of INFO at these.
var infoEscapes = strings.NewReplacer(",", `\x2c`, "=", `\x3d`)

func (e *Env) appendDryRun(text []byte, total stats.DryRun) []byte {
	if !e.DryRun {
		return append(text, "tti_dry_run:0\r\n"...)
	}
	text = fmt.Appendf(text, "tti_dry_run:1\r\ntti_dry_run_renewed:%d\r\ntti_dry_run_shortened:%d\r\ntti_dry_run_given_ttl:%d\r\ntti_dry_run_dropped:%d\r\n",
		total.Renewed, total.Shortened, total.GivenTTL, total.Dropped)
	for i, rule := range e.Stats.Rules {
		text = fmt.Appendf(text, "tti_dry_run_rule%d:match=%s,renewed=%d,shortened=%d,given_ttl=%d,dropped=%d\r\n",
			i+1, infoEscapes.Replace(rule.Label), rule.DryRun.Renewed, rule.DryRun.Shortened, rule.DryRun.GivenTTL, rule.DryRun.Dropped)
	}
	return text
}
