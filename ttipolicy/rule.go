package ttipolicy

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Mode says where a rule's window comes from.
type Mode uint8

const (
	// Off renews nothing. Only Tombstone and MinTTL make its keys differ from plain Redis's.
	Off Mode = iota
	// Fixed gives every key the rule's own window.
	Fixed
	// Auto gives each key the TTL that the application last set for it.
	Auto
)

const (
	// AnyDB is the DB of a rule that holds in every database.
	AnyDB = -1
	// DefaultSlack is the Slack of a rule that names none: 1% of the window, at
	// most 30 seconds.
	DefaultSlack time.Duration = -1

	maxDefaultSlack = 30 * time.Second
)

// A Rule gives the keys that match a pattern their lifetime. Make one with
// [ParseRule] or [NewRule], which check it and fill in the defaults.
type Rule struct {
	Match   string // a Redis glob
	Mode    Mode
	Idle    time.Duration // the window of a Fixed rule
	Slack   time.Duration // how late a key may expire, or DefaultSlack
	MaxLife time.Duration // the hard limit from creation; 0 is none
	Jitter  time.Duration // the most random life added to a renewal
	DB      int           // a database number, or AnyDB
	RenewOn []string      // lower-case inspection commands that count as use
	Ignore  []string      // lower-case reads that do not
	Cache   bool          // whether cache mode may answer reads from the local cache

	Tombstone     time.Duration // how long an ended key cannot be recreated; 0 is not at all
	RefuseLate    bool          // a late write gets an error, where it would be dropped
	Reuse         bool          // a connection's latest read decides whether its write is late
	DeadlineBelow time.Duration // a shorter relative TTL is a deadline that no use extends
	MinTTL        time.Duration // a shorter positive TTL is raised to this
	Also          []string      // patterns of the companions that a use renews

	Store Store // whose preset filled in the fields above, and whose exemptions [NewSet] adds; may be empty
}

// Recorded reports whether the rule needs facts about each key: when it was
// created, or what its window is.
func (r *Rule) Recorded() bool { return r.Mode == Auto || r.MaxLife > 0 }

// Counts reports whether a command that changes nothing counts as use. name is
// in lower case; reads says whether it reads the value or only inspects the key.
func (r *Rule) Counts(name string, reads bool) bool {
	if reads {
		return !slices.Contains(r.Ignore, name)
	}
	return slices.Contains(r.RenewOn, name)
}

// String returns the rule in the form that ParseRule reads, without the fields
// that have their default. Those that its Store sets are always spelled out.
func (r *Rule) String() string {
	words := []string{quoteIfNeeded(r.Match, ` "'`)}
	add := func(set bool, field, value string) {
		if set {
			words = append(words, field+"="+value)
		}
	}
	either := func(set bool, field, value, otherwise string) {
		add(set, field, value)
		add(!set && r.Store.sets(field) && (r.Mode != Off || holdsWhenOff(field)), field, otherwise)
	}
	add(r.Mode == Off, "idle", "off")
	add(r.Mode == Auto, "idle", "auto")
	add(r.Mode == Fixed, "idle", FormatDuration(r.Idle))
	add(r.Store != "", "store", string(r.Store))
	add(r.Slack != DefaultSlack, "slack", FormatDuration(r.Slack))
	add(r.MaxLife > 0, "max-life", FormatDuration(r.MaxLife))
	add(r.Jitter > 0, "jitter", FormatDuration(r.Jitter))
	either(r.DB != AnyDB, "db", strconv.Itoa(r.DB), "all")
	add(len(r.RenewOn) > 0, "renew-on", strings.ToUpper(strings.Join(r.RenewOn, ",")))
	either(len(r.Ignore) > 0, "ignore", strings.ToUpper(strings.Join(r.Ignore, ",")), "none")
	add(r.Cache && r.Mode == Off, "cache", "on")
	add(!r.Cache && r.Mode != Off, "cache", "off")
	either(r.Tombstone > 0, "tombstone", FormatDuration(r.Tombstone), "off")
	either(r.RefuseLate, "late-write", "error", "drop")
	either(r.Reuse, "reuse", "on", "off")
	either(r.DeadlineBelow > 0, "deadline-below", FormatDuration(r.DeadlineBelow), "off")
	add(r.MinTTL > 0, "min-ttl", FormatDuration(r.MinTTL))
	add(len(r.Also) > 0, "also", formatCompanions(r.Also))
	return strings.Join(words, " ")
}

// quoteIfNeeded quotes a pattern that holds any of special, or cannot be printed.
func quoteIfNeeded(pattern, special string) string {
	if quoted := strconv.Quote(pattern); strings.ContainsAny(pattern, special) ||
		quoted != `"`+strings.ReplaceAll(pattern, `\`, `\\`)+`"` {
		return quoted
	}
	return pattern
}
