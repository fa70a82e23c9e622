package model

import (
	"fmt"
	"strconv"
	"time"
)

// millis is a duration, or a Unix time, in Redis's unit.
type millis int64

const (
	second millis = 1000
	minute        = 60 * second
	hour          = 60 * minute

	// rounding covers whole milliseconds, on both ends of an interval.
	rounding millis = 3
)

// now reads the wall clock, as Redis does for its deadlines.
func now() millis { return millis(time.Now().UnixMilli()) }

func sleepUntil(t millis) { time.Sleep(time.Until(time.UnixMilli(int64(t)))) }

func (m millis) String() string { return strconv.FormatInt(int64(m), 10) }

// A span is a stretch of time in which something is known to happen.
type span struct{ from, to millis }

// never is the deadline of a key without a TTL.
var never = instant(1 << 60)

func instant(t millis) span { return span{t, t} }

func timed(f func()) span {
	from := now()
	f()
	return span{from, now()}
}

func (a span) plus(d millis) span { return span{a.from + d, a.to + d} }

func (a span) mayPrecede(b span) bool { return a.from <= b.to+rounding }

func (a span) overlaps(b span) bool { return a.mayPrecede(b) && b.mayPrecede(a) }

func earlier(a, b span) span { return span{min(a.from, b.from), min(a.to, b.to)} }

func later(a, b span) span { return span{max(a.from, b.from), max(a.to, b.to)} }

// since shows the span as counted from start.
func (a span) since(start millis) string {
	switch {
	case a == never:
		return "never"
	case a.from == a.to:
		return (a.from - start).String()
	}
	return fmt.Sprintf("%d..%d", a.from-start, a.to-start)
}
