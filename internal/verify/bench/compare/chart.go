package compare

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

//go:embed chart.svg
var chartSource string

var chartTemplate = template.Must(template.New("").Parse(chartSource))

const (
	panelWidth, labelWidth, barWidth = 480, 205, 195
	rowHeight, titleHeight, top      = 20, 34, 56
)

type panel struct {
	X, Y  int
	Title string
	Bars  []bar
}

type bar struct {
	Y                   int
	Label, Value, Color string
	Width, Min, Max     float64
}

// WriteChart draws the throughput on the YCSB mixes as SVG, each mix on a scale of its own.
func (r *Report) WriteChart(out io.Writer) error {
	rows := slices.DeleteFunc(slices.Clone(r.Rows), func(row Row) bool { return row.Case != "ycsb" })
	var panels []panel
	height := top
	for len(rows) > 0 {
		count := len(rows)
		if i := slices.IndexFunc(rows, func(row Row) bool { return row.Workload != rows[0].Workload }); i >= 0 {
			count = i
		}
		panelHeight := titleHeight + count*rowHeight
		p := drawPanel(rows[:count])
		p.X = len(panels) % 2 * panelWidth
		p.Y = top + len(panels)/2*panelHeight
		panels = append(panels, p)
		rows = rows[count:]
		height = p.Y + panelHeight
	}
	return chartTemplate.Execute(out, map[string]any{
		"Width": 2 * panelWidth, "Height": height, "Panels": panels, "LabelWidth": labelWidth,
		"Subtitle": fmt.Sprintf("Client and server on one host: %d cores of %s. Medians of %d rounds, with their range.", r.Cores, r.Machine, r.Rounds),
	})
}

func drawPanel(rows []Row) panel {
	p := panel{Title: rows[0].Workload + "% GET"}
	most := 1.0
	for _, row := range rows {
		most = max(most, row.OpsPerSecond.Max)
	}
	for i, row := range rows {
		label, _, _ := strings.Cut(row.Store, " (")
		rate := row.OpsPerSecond
		color := "#9aa3ad"
		if strings.HasPrefix(label, hydraName) {
			color = "#1f6fb2"
		}
		p.Bars = append(p.Bars, bar{
			Y: 8 + i*rowHeight, Label: label, Value: humanize.Comma(int64(rate.Median/1000) * 1000), Color: color,
			Width: barWidth * rate.Median / most, Min: barWidth * rate.Min / most, Max: barWidth * rate.Max / most,
		})
	}
	return p
}
