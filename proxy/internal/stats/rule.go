package stats

// Rule counts what happened under one rule.
type Rule struct {
	Label           string // the pattern, and the database if the rule names one
	Renewals        uint64 // sent, but for those that found another proxy's still good
	SkippedRenewals uint64
	FailedRenewals  uint64
	LateWrites      uint64 // dropped or refused, because their key had been ended
	Hits, Misses    uint64 // single-key reads that gave a value, or a null or empty reply
	Idle            IdleTimes
	DryRun          DryRun
}

// DryRun counts what a rule would have done.
type DryRun struct{ Renewed, Shortened, GivenTTL, Dropped uint64 }

// Add adds the counts of other, but for its idle times.
func (r *Rule) Add(other *Rule) {
	r.Renewals += other.Renewals
	r.SkippedRenewals += other.SkippedRenewals
	r.FailedRenewals += other.FailedRenewals
	r.LateWrites += other.LateWrites
	r.Hits += other.Hits
	r.Misses += other.Misses
	r.DryRun.Renewed += other.DryRun.Renewed
	r.DryRun.Shortened += other.DryRun.Shortened
	r.DryRun.GivenTTL += other.DryRun.GivenTTL
	r.DryRun.Dropped += other.DryRun.Dropped
}

// CountRead counts a single-key read by its reply, which is no error.
func (r *Rule) CountRead(reply []byte) {
	switch string(reply) {
	case "$-1\r\n", "*-1\r\n", "_\r\n", "*0\r\n", "%0\r\n", "~0\r\n", "*1\r\n$-1\r\n", "*1\r\n_\r\n":
		r.Misses++
	default:
		r.Hits++
	}
}
