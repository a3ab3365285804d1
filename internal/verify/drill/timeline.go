package drill

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"os"
	"path/filepath"
	"strings"

	"github.com/anishathalye/porcupine"

	"github.com/hydradb/hydradb/internal/verify/history"
)

//go:embed timeline.html
var timelineSource string

var timeline = template.Must(template.New("").Funcs(template.FuncMap{
	"chart": chartOf,
	"ms":    func(ms float64) string { return fmt.Sprintf("%.0f ms", ms) },
}).Parse(timelineSource))

// These sizes are in the units of the SVG in timeline.html.
const (
	chartWidth  = 960.0
	columnWidth = chartWidth / activityColumns
	labelWidth  = 14.0
	tallestBar  = 36.0
	shortestBar = 2.0
)

// chart is one trial's reads and writes over time.
type chart struct {
	Reads   string // an SVG path
	Writes  string // an SVG path
	Markers []marker
	Span    float64 // in milliseconds
}

// marker shows an event as a line with a number.
type marker struct {
	Event
	Number int
	X      float64
	LabelX float64 // to the right of X if the label before is in the way
}

func chartOf(r *Result) chart {
	if len(r.activity) == 0 {
		return chart{}
	}
	span := r.activity[1].from * activityColumns
	return chart{
		Reads:   barsOf(r.activity, func(column activity) int { return column.reads }),
		Writes:  barsOf(r.activity, func(column activity) int { return column.writes }),
		Markers: markersOf(r.Events, span),
		Span:    span,
	}
}

// barsOf returns an SVG path with a bar for each column whose count is not 0.
func barsOf(columns []activity, countOf func(activity) int) string {
	most := 1
	for _, column := range columns {
		most = max(most, countOf(column))
	}
	var path strings.Builder
	for i, column := range columns {
		count := countOf(column)
		if count == 0 {
			continue
		}
		left := float64(i) * columnWidth
		height := max(tallestBar*float64(count)/float64(most), shortestBar)
		fmt.Fprintf(&path, "M%.0f %.0fv-%.0fh%.0fv%.0fz", left, tallestBar, height, columnWidth, height)
	}
	return path.String()
}

func markersOf(events []Event, span float64) (markers []marker) {
	labelX := -labelWidth
	for i, event := range events {
		x := min(event.At/span, 1) * chartWidth
		labelX = max(x, labelX+labelWidth)
		markers = append(markers, marker{Event: event, Number: i + 1, X: x, LabelX: labelX})
	}
	return markers
}

// SaveTimeline writes the report as one page that needs no other file.
func (r *Report) SaveTimeline(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	err = timeline.Execute(file, r)
	return errors.Join(err, file.Close())
}

// SaveBreaches writes the history of each key that is not linearizable into a folder, with Porcupine's picture of it.
func (r *Report) SaveBreaches(dir string) (saved int, err error) {
	for _, result := range r.Results {
		for _, breach := range result.Breaches {
			saved++
			saveErr := saveBreach(breach, dir, fmt.Sprint("breach-", saved))
			err = errors.Join(err, saveErr)
		}
	}
	return saved, err
}

func saveBreach(breach *history.Breach, dir, name string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, name)
	ops, _ := json.MarshalIndent(breach.Ops, "", " ")
	err := os.WriteFile(path+".json", ops, 0o600)
	if breach.Undecided {
		return err
	}
	model := history.Model(false)
	_, info := porcupine.CheckOperationsVerbose(model, history.Operations(breach.Ops), 0)
	return errors.Join(err, porcupine.VisualizePath(model, info, path+".html"))
}
