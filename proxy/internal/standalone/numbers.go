package standalone

import (
	"math"
	"math/big"
	"regexp"
	"strings"

	"github.com/ttiproxy/ttiproxy/keyspace"
	"github.com/ttiproxy/ttiproxy/proxy/internal/resp"
)

func parseInt(word []byte) (int64, error) {
	n, ok := resp.ParseInt(word)
	if !ok {
		return 0, errNotInteger
	}
	return n, nil
}

func parseBetween(word []byte, lo, hi int64) (int64, error) {
	n, err := parseInt(word)
	if err == nil && (n < lo || n > hi) {
		return 0, failf("%s, value must between %d and %d", errOutOfRange, lo, hi)
	}
	return n, err
}

// parseAtLeast has one error for every word that is not a number from lo up.
func parseAtLeast(word []byte, lo int64, otherwise failure) (int64, error) {
	n, ok := resp.ParseInt(word)
	if !ok || n < lo {
		return 0, otherwise
	}
	return n, nil
}

func parseDB(word []byte) (int, error) {
	n, err := parseBetween(word, math.MinInt32, math.MaxInt32)
	if err == nil && !validDB(n) {
		return 0, errDBIndex
	}
	return int(n), err
}

func validDB(n int64) bool { return n >= 0 && n < keyspace.Databases }

// add reports false if the sum overflows.
func add(a, b int64) (int64, bool) {
	sum := a + b
	return sum, (sum > a) == (b > 0)
}

// clip turns the ends of a range, which count from the end if negative, into
// indexes of something of that length. The range is empty if first > last.
func clip(start, end, length int64) (first, last int64) {
	if start < 0 {
		start += length
	}
	if end < 0 {
		end += length
	}
	return max(start, 0), min(max(end, 0), length-1)
}

// Redis adds floats as x86 long doubles and prints 17 decimals, which is why
// 0.1 and 0.2 make 0.3. A float64 would give other digits.
const (
	floatPrecision = 64
	floatMaxExp    = 16384
	floatMinExp    = -16444
	floatMaxText   = 5 << 10
	floatDecimals  = 17
)

var zeroSyntax = regexp.MustCompile(`^[+-]?(0x[0.]+(p.*)?|[0.]+(e.*)?)$`)

var floatSyntax = regexp.MustCompile(`^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(p[+-]?\d+)?|inf)$`)

// parseFloat accepts what C's strtold does, except NaN.
func parseFloat(word []byte) (*big.Float, bool) {
	if len(word) >= floatMaxText {
		return nil, false
	}
	text := strings.Replace(strings.ToLower(string(word)), "infinity", "inf", 1)
	if !floatSyntax.MatchString(text) {
		return nil, false
	}
	f, _, err := big.ParseFloat(text, 0, floatPrecision, big.ToNearestEven)
	if err != nil || f.IsInf() != strings.HasSuffix(text, "inf") || f.Sign() == 0 && !zeroSyntax.MatchString(text) {
		return nil, false // it overflowed or underflowed
	}
	exp := f.MantExp(nil)
	return f, exp >= floatMinExp && exp <= floatMaxExp
}

// addFloats returns the sum as Redis prints it.
func addFloats(a, b *big.Float) ([]byte, error) {
	if a.IsInf() || b.IsInf() || a.Add(a, b).MantExp(nil) > floatMaxExp {
		return nil, failure("ERR increment would produce NaN or Infinity")
	}
	text := strings.TrimSuffix(strings.TrimRight(a.Text('f', floatDecimals), "0"), ".")
	if text == "-0" {
		text = "0"
	}
	return []byte(text), nil
}

// orZero returns a stored number's text, where a missing one counts as 0.
func orZero(text []byte, present bool) []byte {
	if !present {
		return zeroText
	}
	return text
}

var zeroText = []byte("0")
