package report

import (
	"fmt"
	"html"
	"strings"
)

// The chart's geometry, in pixels.
const (
	chartWidth  = 760
	chartTop    = 58
	margin      = 16
	barsLeft    = 250
	barsWidth   = 360
	rowHeight   = 22
	barHeight   = 15
	panelHeader = 34
)

// Product starts the name of each target that is ours. Charts colour those.
const Product = "ttiproxy"

const (
	ink        = "#1f2328"
	faintInk   = "#59636e"
	ourColour  = "#2f7ed8"
	peerColour = "#b6bec7"
)

// chart draws the ratios as bars on one scale from zero, in a panel for each load.
func (s Section) chart() string {
	longest := 1.0
	for _, row := range s.Rows {
		longest = max(longest, row.Figures[Ratio].Max)
	}
	x := func(ratio float64) float64 { return barsLeft + ratio/longest*barsWidth }

	var b strings.Builder
	text := func(x float64, y int, style, words string) {
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" %s>%s</text>`+"\n", x, y, style, html.EscapeString(words))
	}
	text(margin, 26, `font-size="16" font-weight="bold"`, s.Title)
	text(margin, 46, `fill="`+faintInk+`"`, "Rate as a share of "+s.Baseline+" (dashed); longer is better. Whiskers span the runs.")

	y, load := chartTop, ""
	for _, row := range s.Rows {
		ratio, ok := row.Figures[Ratio]
		if !ok {
			continue
		}
		if row.Load != load {
			load = row.Load
			y += panelHeader
			text(margin, y-8, `font-weight="bold"`, load)
		}
		colour := peerColour
		if strings.HasPrefix(row.Target, Product) {
			colour = ourColour
		}
		middle := y + rowHeight/2
		text(barsLeft-8, middle+4, `text-anchor="end"`, row.Target)
		fmt.Fprintf(&b, `<rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/>`+"\n",
			barsLeft, middle-barHeight/2, x(ratio.Median)-barsLeft, barHeight, colour)
		fmt.Fprintf(&b, `<path d="M%.1f %dv%d" stroke="%s" stroke-dasharray="3 2.5"/>`+"\n", x(1), y, rowHeight, faintInk)
		if ratio.Min < ratio.Max {
			fmt.Fprintf(&b, `<path d="M%.1f %dv6m0 -3H%.1fm0 -3v6" stroke="%s" fill="none"/>`+"\n", x(ratio.Min), middle-3, x(ratio.Max), ink)
		}
		text(barsLeft+barsWidth+48, middle+4, `text-anchor="end" font-weight="bold"`, fmt.Sprintf("%.2f", ratio.Median))
		text(chartWidth-margin, middle+4, `text-anchor="end" fill="`+faintInk+`"`, fmt.Sprintf("%.1fk/s", row.Figures[Rate].Median/1000))
		y += rowHeight
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" `+
		`role="img" font-family="sans-serif" font-size="12" fill="%s">`+"\n<title>%s</title>\n"+
		`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n%s</svg>\n",
		chartWidth, y+margin, ink, html.EscapeString(s.Title), b.String())
}
