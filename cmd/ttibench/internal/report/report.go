// Package report turns samples into medians, ranges and ratios, and writes them as
// Markdown, JSON and SVG.
package report

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// Report is all that one invocation measured.
type Report struct {
	Started  time.Time `json:"started"`
	Command  string    `json:"command"`
	Machine  string    `json:"machine"`
	Software []string  `json:"software"`
	Quick    bool      `json:"quick"` // scaled down, so the figures mean nothing
	Method   string    `json:"method"`
	Sections []Section `json:"scenarios"`
}

// Section is the outcome of one scenario.
type Section struct {
	Name     string  `json:"name"`
	Title    string  `json:"title"`
	Method   string  `json:"method"`
	Baseline string  `json:"baseline,omitempty"` // the target that ratios refer to
	Seconds  float64 `json:"seconds"`
	Failure  string  `json:"failure,omitempty"`
	Rows     []Row   `json:"rows"`
}

// Row is one target under one load.
type Row struct {
	Load    string            `json:"load"`
	Target  string            `json:"target"`
	Figures map[Metric]Figure `json:"figures"`
}

// Observation is a sample and where it belongs.
type Observation struct {
	Run          int
	Load, Target string
	Sample       Sample
}

// Tabulate returns a row for each load and target, in order of first appearance.
// A ratio divides a rate by the baseline's under the same load in the same run, so
// that a machine whose speed drifts between runs does not move it.
func Tabulate(observations []Observation, baseline string) []Row {
	type cell struct{ load, target string }
	var order []cell
	runs := map[cell]map[Metric][]float64{}
	for _, o := range observations {
		c := cell{o.Load, o.Target}
		if runs[c] == nil {
			order = append(order, c)
			runs[c] = map[Metric][]float64{}
		}
		for metric, value := range o.Sample {
			runs[c][metric] = append(runs[c][metric], value)
		}
		base := slices.IndexFunc(observations, func(b Observation) bool {
			return b.Run == o.Run && b.Load == o.Load && b.Target == baseline && b.Sample[Rate] > 0
		})
		if rate, ok := o.Sample[Rate]; ok && base >= 0 {
			runs[c][Ratio] = append(runs[c][Ratio], rate/observations[base].Sample[Rate])
		}
	}
	rows := make([]Row, len(order))
	for i, c := range order {
		rows[i] = Row{Load: c.load, Target: c.target, Figures: map[Metric]Figure{}}
		for metric, values := range runs[c] {
			rows[i].Figures[metric] = summarize(values)
		}
	}
	return rows
}

// Write puts results.md, results.json and a chart of each section that has ratios
// into dir, which must exist.
func (r *Report) Write(dir string) error {
	encoded, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return fmt.Errorf("encode the results: %w", err)
	}
	files := map[string]string{"results.md": r.markdown(), "results.json": string(encoded) + "\n"}
	for _, s := range r.Sections {
		if s.has(Ratio) {
			files[s.chartFile()] = s.chart()
		}
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func (s Section) has(m Metric) bool {
	return slices.ContainsFunc(s.Rows, func(r Row) bool {
		_, ok := r.Figures[m]
		return ok
	})
}

func (s Section) chartFile() string { return s.Name + ".svg" }
