package report

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// Figure is one metric over all runs.
type Figure struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Runs   []float64 `json:"runs"`
}

// summarize needs at least one run.
func summarize(runs []float64) Figure {
	sorted := slices.Sorted(slices.Values(runs))
	n := len(sorted)
	return Figure{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1], Runs: runs}
}

// String gives the median, and the range unless it is too narrow to show.
func (f Figure) String() string {
	low, high := number(f.Min), number(f.Max)
	if low == high {
		return number(f.Median)
	}
	return number(f.Median) + " (" + low + "–" + high + ")"
}

// number keeps three significant digits, or every digit before the point.
func number(x float64) string {
	if x < 0 {
		return "-" + number(-x)
	}
	decimals := 0
	if x != math.Trunc(x) {
		decimals = max(0, 2-int(math.Floor(math.Log10(x))))
	}
	whole, fraction, _ := strings.Cut(strconv.FormatFloat(x, 'f', decimals, 64), ".")
	for at := len(whole) - 3; at > 0; at -= 3 {
		whole = whole[:at] + "," + whole[at:]
	}
	if fraction == "" {
		return whole
	}
	return whole + "." + fraction
}
