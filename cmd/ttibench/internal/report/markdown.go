package report

import (
	"fmt"
	"strings"
)

func (r *Report) markdown() string {
	var b strings.Builder
	b.WriteString("# Benchmark results\n\n")
	if r.Quick {
		b.WriteString("**A quick run, scaled down to check the tool. These figures are not results.**\n\n")
	}
	fmt.Fprintf(&b, "- Command: `%s`\n- Started: %s\n- Machine: %s\n- Software: %s\n\n%s\n",
		r.Command, r.Started.UTC().Format("2006-01-02 15:04 MST"), r.Machine, strings.Join(r.Software, "; "), r.Method)
	for _, s := range r.Sections {
		b.WriteString("\n" + s.Markdown())
		if s.has(Ratio) {
			fmt.Fprintf(&b, "\n![%s](%s)\n", s.Title, s.chartFile())
		}
	}
	return b.String()
}

// Markdown returns the section's heading, method and table.
func (s Section) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "## %s\n\nScenario `%s`, %.0f s. %s\n", s.Title, s.Name, s.Seconds, s.Method)
	if s.Failure != "" {
		fmt.Fprintf(&b, "\n**Failed, so the table is incomplete:**\n\n    %s\n", strings.ReplaceAll(s.Failure, "\n", "\n    "))
	}
	if len(s.Rows) == 0 {
		return b.String()
	}

	var columns []Metric
	b.WriteString("\n| load | target |")
	for m := range Metric(len(metrics)) {
		if !s.has(m) {
			continue
		}
		columns = append(columns, m)
		heading := metrics[m].heading
		if m == Ratio {
			heading += " to " + s.Baseline
		}
		b.WriteString(" " + heading + " |")
	}
	b.WriteString("\n|---|---|" + strings.Repeat("--:|", len(columns)) + "\n")
	for _, row := range s.Rows {
		fmt.Fprintf(&b, "| %s | %s |", row.Load, row.Target)
		for _, m := range columns {
			if figure, ok := row.Figures[m]; ok {
				b.WriteString(" " + figure.String())
			}
			b.WriteString(" |")
		}
		b.WriteString("\n")
	}
	return b.String()
}
