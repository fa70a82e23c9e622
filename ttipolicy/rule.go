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
	// Off leaves keys exactly as plain Redis has them.
	Off Mode = iota
	// Fixed gives every key the rule's own window.
	Fixed
	// Auto gives each key the TTL that the application last stated for it.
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
	Cache   bool          // whether cache mode may keep copies

	Tombstone     time.Duration // how long an ended key cannot be recreated; 0 is not at all
	RefuseLate    bool          // a late write gets an error, where it would be dropped
	Reuse         bool          // a connection's latest read decides whether its write is late
	DeadlineBelow time.Duration // a shorter relative TTL is a deadline that no use extends
	MinTTL        time.Duration // a shorter positive TTL is raised to this
	Also          []string      // patterns of the companions that a use renews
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
// that have their default.
func (r *Rule) String() string {
	pattern := r.Match
	if quoted := strconv.Quote(pattern); strings.ContainsAny(pattern, ` "'`) ||
		quoted != `"`+strings.ReplaceAll(pattern, `\`, `\\`)+`"` {
		pattern = quoted
	}
	words := []string{pattern}
	add := func(set bool, field, value string) {
		if set {
			words = append(words, field+"="+value)
		}
	}
	add(r.Mode == Off, "idle", "off")
	add(r.Mode == Auto, "idle", "auto")
	add(r.Mode == Fixed, "idle", FormatDuration(r.Idle))
	add(r.Slack != DefaultSlack, "slack", FormatDuration(r.Slack))
	add(r.MaxLife > 0, "max-life", FormatDuration(r.MaxLife))
	add(r.Jitter > 0, "jitter", FormatDuration(r.Jitter))
	add(r.DB != AnyDB, "db", strconv.Itoa(r.DB))
	add(len(r.RenewOn) > 0, "renew-on", strings.ToUpper(strings.Join(r.RenewOn, ",")))
	add(len(r.Ignore) > 0, "ignore", strings.ToUpper(strings.Join(r.Ignore, ",")))
	add(r.Cache && r.Mode == Off, "cache", "on")
	add(!r.Cache && r.Mode != Off, "cache", "off")
	return strings.Join(words, " ")
}
