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

const (
	chartWidth = 960.0
	labelWidth = 14.0
	laneHeight = 36.0
)

// chart is one fault's reads and writes over time.
type chart struct {
	Reads, Writes string // SVG paths
	Markers       []marker
	Span          float64
}

type marker struct {
	Event
	Number    int
	X, LabelX float64
}

func chartOf(r *Result) (c chart) {
	if len(r.activity) == 0 {
		return c
	}
	c.Span = r.activity[1].from * activitySlices
	bars := func(count func(activity) int) string {
		most := 1
		for _, a := range r.activity {
			most = max(most, count(a))
		}
		var path strings.Builder
		for i, a := range r.activity {
			if n := count(a); n > 0 {
				height := max(laneHeight*float64(n)/float64(most), 2)
				fmt.Fprintf(&path, "M%.0f %.0fv-%.0fh%.0fv%.0[3]fz", float64(i)*chartWidth/activitySlices, laneHeight, height, chartWidth/activitySlices)
			}
		}
		return path.String()
	}
	c.Reads, c.Writes = bars(func(a activity) int { return a.reads }), bars(func(a activity) int { return a.writes })
	label := -labelWidth
	for i, event := range r.Events {
		x := min(event.At/c.Span, 1) * chartWidth
		label = max(x, label+labelWidth)
		c.Markers = append(c.Markers, marker{Event: event, Number: i + 1, X: x, LabelX: label})
	}
	return c
}

// SaveTimeline writes the report as one page that needs no other file.
func (r *Report) SaveTimeline(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(timeline.Execute(file, r), file.Close())
}

// SaveBreaches writes the history of each key that is not linearizable into a folder, with Porcupine's picture of it.
func (r *Report) SaveBreaches(dir string) (saved int, err error) {
	model := history.Model(false)
	for _, result := range r.Results {
		for _, breach := range result.Breaches {
			saved++
			name := filepath.Join(dir, fmt.Sprint("breach-", saved))
			ops, _ := json.MarshalIndent(breach.Ops, "", " ")
			err = errors.Join(err, os.MkdirAll(dir, 0o700), os.WriteFile(name+".json", ops, 0o600))
			if !breach.Undecided {
				_, info := porcupine.CheckOperationsVerbose(model, history.Operations(breach.Ops), 0)
				err = errors.Join(err, porcupine.VisualizePath(model, info, name+".html"))
			}
		}
	}
	return saved, err
}
