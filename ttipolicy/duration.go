package ttipolicy

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const (
	day         = 24 * time.Hour
	maxDuration = 50 * 365 * day // leaves room to add window, slack and jitter
)

var units = map[string]time.Duration{
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": day, "day": day, "days": day,
	"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
}

// ParseDuration reads a duration as people write it: 90s, 1h30m, 7d, 1.5h,
// 30M, "30 min". Only 0 may go without a unit. The result is a whole number of
// milliseconds, the finest that Redis keeps.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "0" {
		return 0, nil
	}
	var total float64
	for {
		var number, name string
		number, rest = takeWhile(rest, func(c rune) bool { return c == '.' || '0' <= c && c <= '9' })
		name, rest = takeWhile(rest, unicode.IsLetter)
		count, err := strconv.ParseFloat(number, 64)
		unit, known := units[name]
		switch {
		case err == nil && name == "" && rest == "" && total == 0:
			return 0, fmt.Errorf("%q needs a unit: write %ss or %sm", text, number, number)
		case err != nil || !known:
			return 0, fmt.Errorf("%q is not a duration: write it like 500ms, 90s, 30m, 1h30m or 7d", text)
		}
		total += count * float64(unit/time.Millisecond)
		if rest == "" {
			break
		}
	}
	switch {
	case total > float64(maxDuration/time.Millisecond):
		return 0, fmt.Errorf("%q is too long: the limit is 50 years", text)
	case total > 0 && total < 1:
		return 0, fmt.Errorf("%q is too short: the smallest step is 1ms", text)
	}
	return time.Duration(math.Round(total)) * time.Millisecond, nil
}

func takeWhile(s string, keep func(rune) bool) (taken, rest string) {
	rest = strings.TrimLeftFunc(s, keep)
	return s[:len(s)-len(rest)], strings.TrimLeftFunc(rest, unicode.IsSpace)
}

// FormatDuration writes d in the shortest form that ParseDuration reads back.
func FormatDuration(d time.Duration) string {
	if d < time.Millisecond {
		return "0"
	}
	var text strings.Builder
	for _, name := range []string{"d", "h", "m", "s", "ms"} {
		if count := d / units[name]; count > 0 {
			text.WriteString(strconv.FormatInt(int64(count), 10) + name)
			d %= units[name]
		}
	}
	return text.String()
}
