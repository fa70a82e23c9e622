package report

// Metric is one kind of figure. Tables list their columns in this order.
type Metric int

// The metrics. Each one's unit is in its heading.
const (
	Rate Metric = iota
	Ratio
	P50
	P99
	ProxyCPU
	RedisCPU
	RenewalCPU
	Renewals
	RedisCommands
	LocalHits
	AOFBytes
	WritesPerRead
	WritesPerSlack
	Writes
	Received
	ReceivedPerSent
	IdleCPU
	WriteCPU
	ReadCPU
	Stall
	TimeToClear
	ExpiredHeld
	HitRate
	KeysHeld
	BytesPerKey
	BytesPerRecord
	BytesPerClient
	IdleResident
	Used
	Resident
	PeakResident
	RedisResident
	Overhead
	Goroutines
)

var metrics = [...]struct{ id, heading string }{
	Rate:            {"rate_per_s", "commands/s"},
	Ratio:           {"ratio", "ratio"},
	P50:             {"p50_ms", "p50 ms"},
	P99:             {"p99_ms", "p99 ms"},
	ProxyCPU:        {"proxy_cpu_us", "proxy CPU µs/command"},
	RedisCPU:        {"redis_cpu_us", "Redis CPU µs/command"},
	RenewalCPU:      {"renewal_cpu_us", "Redis CPU µs/renewal"},
	Renewals:        {"renewals_per_read", "renewals/read"},
	RedisCommands:   {"redis_commands_per_read", "Redis commands/read"},
	LocalHits:       {"local_hits_percent", "local hits %"},
	AOFBytes:        {"aof_bytes_per_read", "AOF bytes/read"},
	WritesPerRead:   {"writes_per_read", "writes/read"},
	WritesPerSlack:  {"writes_per_key_per_slack", "writes/key/slack"},
	Writes:          {"writes", "writes"},
	Received:        {"received_bytes_per_command", "bytes received/command"},
	ReceivedPerSent: {"received_per_sent", "bytes received ÷ sent"},
	IdleCPU:         {"idle_cpu_percent", "CPU % of a core"},
	WriteCPU:        {"set_cpu_us", "CPU µs/SET"},
	ReadCPU:         {"get_cpu_us", "CPU µs/GET"},
	Stall:           {"longest_stall_ms", "longest stall ms"},
	TimeToClear:     {"time_to_clear_s", "time to clear s"},
	ExpiredHeld:     {"expired_keys_held", "expired keys still held"},
	HitRate:         {"hits_percent", "hits %"},
	KeysHeld:        {"keys_held", "keys held"},
	BytesPerKey:     {"bytes_per_key", "bytes/key"},
	BytesPerRecord:  {"bytes_per_record", "bytes/record"},
	BytesPerClient:  {"bytes_per_client", "bytes/client"},
	IdleResident:    {"idle_resident_mb", "idle MB"},
	Used:            {"used_mb", "used MB"},
	Resident:        {"resident_mb", "resident MB"},
	PeakResident:    {"peak_resident_mb", "peak resident MB"},
	RedisResident:   {"redis_resident_mb", "Redis resident MB"},
	Overhead:        {"overhead", "overhead"},
	Goroutines:      {"goroutines", "goroutines"},
}

// MarshalText returns the metric's name in JSON.
func (m Metric) MarshalText() ([]byte, error) { return []byte(metrics[m].id), nil }

// Sample is what one run measured of one target under one load.
type Sample map[Metric]float64
