package report

import (
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestFigureShowsMedianAndRange(t *testing.T) {
	for want, runs := range map[string][]float64{
		"7":                        {7},
		"2 (1–9)":                  {9, 1, 2},
		"2.50 (1–9)":               {9, 3, 1, 2},
		"0":                        {0, 0},
		"0.0123":                   {0.012341, 0.012342},
		"46,001 (999–1,234,568)":   {46_000.7, 999, 1_234_567.8},
		"-1,500 (-2,000–0.000500)": {-1500, -2000, 0.0005},
	} {
		if got := summarize(runs).String(); got != want {
			t.Errorf("%v: got %q, want %q", runs, got, want)
		}
	}
}

// The machine's speed drifts here, so the ratio of the medians would be 150/200.
var drifting = []Observation{
	{0, "one", "direct", Sample{Rate: 100}},
	{0, "one", "ttiproxy <a&b>", Sample{Rate: 50, ProxyCPU: 3}},
	{0, "two", "ttiproxy <a&b>", Sample{Rate: 7}},
	{1, "one", "ttiproxy <a&b>", Sample{Rate: 400, ProxyCPU: 3}},
	{1, "one", "direct", Sample{Rate: 200}},
	{2, "one", "direct", Sample{Rate: 600}},
	{2, "one", "ttiproxy <a&b>", Sample{Rate: 150, ProxyCPU: 3}},
}

func driftingSection() Section {
	return Section{Name: "reads", Title: "Reads", Method: "How.", Baseline: "direct", Seconds: 4, Rows: Tabulate(drifting, "direct")}
}

func TestRatiosAreTakenWithinARunAndALoad(t *testing.T) {
	rows := Tabulate(drifting, "direct")
	if got := rows[1].Figures[Ratio]; got.Median != 0.5 || !slices.Equal(got.Runs, []float64{0.5, 2, 0.25}) {
		t.Errorf("got %+v", got)
	}
	if got, ok := rows[2].Figures[Ratio]; ok {
		t.Errorf("a load without its baseline has the ratio %v", got)
	}
}

func TestMarkdownHasOnlyTheColumnsMeasured(t *testing.T) {
	want := "## Reads\n\nScenario `reads`, 4 s. How.\n" + `
| load | target | commands/s | ratio to direct | proxy CPU µs/command |
|---|---|--:|--:|--:|
| one | direct | 200 (100–600) | 1 | |
| one | ttiproxy <a&b> | 150 (50–400) | 0.500 (0.250–2) | 3 |
| two | ttiproxy <a&b> | 7 | | |
`
	if got := driftingSection().Markdown(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestChartIsWellFormedAndToScale(t *testing.T) {
	var svg struct {
		Rects []struct {
			Width string `xml:"width,attr"`
			Fill  string `xml:"fill,attr"`
		} `xml:"rect"`
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(driftingSection().chart()), &svg); err != nil {
		t.Fatal(err)
	}
	// The scale ends at the largest ratio of any run, 2.
	if bars := svg.Rects[1:]; len(bars) != 2 || bars[0].Width != "180.0" || bars[1].Width != "90.0" ||
		bars[0].Fill != peerColour || bars[1].Fill != ourColour {
		t.Errorf("bars: %+v", bars)
	}
	if !slices.Contains(svg.Texts, "ttiproxy <a&b>") {
		t.Errorf("labels: %q", svg.Texts)
	}
}

func TestWriteKeepsEveryRunAndShowsFailures(t *testing.T) {
	dir := t.TempDir()
	r := Report{Quick: true, Sections: []Section{driftingSection(), {Name: "broken", Failure: "a read missed"}}}
	if err := r.Write(dir); err != nil {
		t.Fatal(err)
	}
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	for _, want := range []string{"not results", "![Reads](reads.svg)", "a read missed"} {
		if !strings.Contains(read("results.md"), want) {
			t.Errorf("results.md lacks %q", want)
		}
	}
	if charts, _ := filepath.Glob(filepath.Join(dir, "*.svg")); len(charts) != 1 || !strings.HasPrefix(read("reads.svg"), "<svg") {
		t.Errorf("charts: %q", charts)
	}
	var decoded struct {
		Scenarios []struct {
			Rows []struct{ Figures map[string]Figure }
		}
	}
	if err := json.Unmarshal([]byte(read("results.json")), &decoded); err != nil {
		t.Fatal(err)
	}
	if got := decoded.Scenarios[0].Rows[1].Figures["rate_per_s"].Runs; !slices.Equal(got, []float64{50, 400, 150}) {
		t.Errorf("runs in JSON: %v", got)
	}
}

func TestEveryMetricHasItsOwnName(t *testing.T) {
	seen := map[string]bool{"": true}
	for m, names := range metrics {
		if seen[names.id] || names.heading == "" {
			t.Errorf("metric %d is named %q", m, names)
		}
		seen[names.id] = true
	}
}
