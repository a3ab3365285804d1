package compare

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/dustin/go-humanize"
)

//go:embed chart.svg
var chartSource string

var chartTemplate = template.Must(template.New("").Parse(chartSource))

// These sizes are in the units of chart.svg.
const (
	panelsPerLine = 2
	panelWidth    = 480
	labelWidth    = 205
	barWidth      = 195 // of the longest bar

	headingHeight = 56
	titleHeight   = 34
	rowHeight     = 20
	firstBarY     = 8
)

const (
	ourColor  = "#1f6fb2"
	peerColor = "#9aa3ad"
)

// chart is what chart.svg is filled in with.
type chart struct {
	Width      int
	Height     int
	LabelWidth int
	Subtitle   string
	Panels     []panel
}

// panel shows one workload.
type panel struct {
	X, Y  int
	Title string
	Bars  []bar
}

// bar shows one store. Its width is the median, and a line from Min to Max is the range.
type bar struct {
	Y     int
	Label string
	Value string
	Color string
	Width float64
	Min   float64
	Max   float64
}

// WriteChart draws the throughput on the YCSB mixes as SVG, each mix on a scale of its own.
func (r *Report) WriteChart(out io.Writer) error {
	const subtitle = "Client and server on one host: %d cores of %s. Medians of %d rounds, with their range."
	c := chart{
		Width:      panelsPerLine * panelWidth,
		Height:     headingHeight,
		LabelWidth: labelWidth,
		Subtitle:   fmt.Sprintf(subtitle, r.Cores, r.Machine, r.Rounds),
	}
	for i, rows := range r.ycsbRowsByWorkload() {
		height := titleHeight + len(rows)*rowHeight
		p := drawPanel(rows)
		p.X = i % panelsPerLine * panelWidth
		p.Y = headingHeight + i/panelsPerLine*height
		c.Panels = append(c.Panels, p)
		c.Height = p.Y + height
	}
	return chartTemplate.Execute(out, c)
}

func (r *Report) ycsbRowsByWorkload() (groups [][]Row) {
	var workload string
	for _, row := range r.Rows {
		if row.Case != "ycsb" {
			continue
		}
		if row.Workload != workload {
			workload = row.Workload
			groups = append(groups, nil)
		}
		last := len(groups) - 1
		groups[last] = append(groups[last], row)
	}
	return groups
}

func drawPanel(rows []Row) panel {
	most := 1.0
	for _, row := range rows {
		most = max(most, row.OpsPerSecond.Max)
	}
	p := panel{Title: rows[0].Workload + "% GET"}
	for i, row := range rows {
		label, _, _ := strings.Cut(row.Store, " (")
		color := peerColor
		if strings.HasPrefix(label, hydraName) {
			color = ourColor
		}
		rate := row.OpsPerSecond
		thousands := int64(rate.Median / 1000)
		p.Bars = append(p.Bars, bar{
			Y:     firstBarY + i*rowHeight,
			Label: label,
			Value: humanize.Comma(thousands * 1000),
			Color: color,
			Width: barWidth * rate.Median / most,
			Min:   barWidth * rate.Min / most,
			Max:   barWidth * rate.Max / most,
		})
	}
	return p
}
