package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

func writeJSON[T any](w io.Writer, report T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(report)
}

// A page is a report for people. Tabs make columns, up to the next empty line.
type page []string

func (p *page) add(format string, args ...any) { *p = append(*p, fmt.Sprintf(format, args...)) }

// addWrapped adds prose in lines that fit a terminal.
func (p *page) addWrapped(indent, text string) {
	const width = 100
	line := indent
	for word := range strings.FieldsSeq(text) {
		if len(line)+len(word) > width {
			p.add("%s", strings.TrimRight(line, " "))
			line = indent
		}
		line += word + " "
	}
	p.add("%s", strings.TrimRight(line, " "))
}

func (p *page) addWarnings(warnings []string) {
	for _, warning := range warnings {
		p.add("warning: %s", warning)
	}
}

// gap ends a paragraph, if one has begun.
func (p *page) gap() {
	if len(*p) > 0 && (*p)[len(*p)-1] != "" {
		*p = append(*p, "")
	}
}

func (p *page) write(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, strings.Join(*p, "\n")+"\n"); err != nil {
		return err
	}
	return columns.Flush()
}

func counted[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
