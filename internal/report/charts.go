package report

import (
	"fmt"

	"peel/internal/term"
	"peel/internal/usage"
	"peel/manifest"
)

// A bar is a step, drawn from the running total before it to the one after it.
type bar struct {
	usage.Step
	Class    string
	X, Width string // percentages
}

// thinnest keeps in sight a step that is small but not 0.
const thinnest = 0.004

func waterfall(steps []usage.Step) []bar {
	spans := make([][2]int64, len(steps))
	var total, most int64
	for i, step := range steps {
		if step.Subtotal {
			total = 0
		}
		spans[i] = [2]int64{min(total, total+step.Bytes), max(total, total+step.Bytes)}
		total += step.Bytes
		most = max(most, total)
	}
	share := func(bytes int64) float64 { return float64(bytes) / float64(max(most, 1)) }
	percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
	bars := make([]bar, len(steps))
	for i, step := range steps {
		class, width := "cost", share(spans[i][1]-spans[i][0])
		if step.Subtotal {
			class = "total"
		} else if step.Bytes < 0 {
			class = "saving"
		}
		if width > 0 {
			width = max(width, thinnest)
		}
		bars[i] = bar{step, class, percent(min(share(spans[i][0]), 1-width)), percent(width)}
	}
	return bars
}

// chartData is what the script draws.
type chartData struct {
	Snapshots []snapshotData `json:"snapshots"`
	Trees     []cell         `json:"trees"` // one for each view
}

type snapshotData struct {
	ID          string `json:"id"`
	When        string `json:"when"`
	Series      string `json:"series"`
	Added       int64  `json:"added"` // compressed
	Exclusive   int64  `json:"exclusive"`
	Reclaimable int64  `json:"reclaimable"`
}

type cell struct {
	Name      string `json:"name"`
	Dir       bool   `json:"dir,omitempty"`
	Folded    int64  `json:"folded,omitempty"`
	Logical   int64  `json:"logical"`
	Unique    int64  `json:"unique"`
	Exclusive int64  `json:"exclusive"`
	New       int64  `json:"new"`
	Children  []cell `json:"children,omitempty"`
}

func (r *Report) chartData() chartData {
	data := chartData{Snapshots: []snapshotData{}, Trees: []cell{}}
	for _, s := range r.Stats.Snapshots {
		data.Snapshots = append(data.Snapshots, snapshotData{s.ID.Short(), when(s.Snapshot), title(s.Snapshot), s.AddedCompressed, s.Exclusive, s.Reclaimable})
	}
	for _, view := range r.Views {
		data.Trees = append(data.Trees, cellOf(view.Tree))
	}
	return data
}

func cellOf(b *usage.Branch) cell {
	c := cell{term.Escape(b.Name), b.Type == manifest.Dir, b.Folded, b.Logical, b.Unique, b.Exclusive, b.New, nil}
	for _, child := range b.Children {
		if child.Logical > 0 {
			c.Children = append(c.Children, cellOf(child))
		}
	}
	if len(c.Children) == 1 && c.Children[0].Folded > 0 {
		c.Children = nil // there is nothing to zoom in on
	}
	return c
}
