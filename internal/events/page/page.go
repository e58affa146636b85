// Package page renders a report as one HTML file that needs nothing else.
package page

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"macagent/internal/events/query"
)

// maxGroups is as many as anyone reads; "macagent report" has the rest.
const maxGroups = 100

//go:embed page.html
var source string

// Page is what the file shows. The report must have its summary.
type Page struct {
	query.Report
	Made time.Time
	// Label is the file's, Filter the flags that chose the events.
	Label, Filter string
}

// Write renders the page. The template engine keeps every name text.
func (p Page) Write(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"time": func(t time.Time) string { return t.UTC().Format(time.DateTime) },
		"n":    withSeparators,
	}).Parse(source)
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}

func withSeparators(number any) string {
	digits := fmt.Sprint(number)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Findings is the groups that are shown, and how many more there are.
type Findings struct {
	Groups []query.Group
	More   int
}

// Findings leaves out the probes.
func (p Page) Findings() Findings {
	groups := slices.DeleteFunc(slices.Clone(p.Groups), func(g query.Group) bool { return g.Probe != "" })
	return Findings{groups[:min(len(groups), maxGroups)], max(0, len(groups)-maxGroups)}
}

// Chart is the timeline, with heights as percentages.
type Chart struct {
	Bars     []Bar
	Peak     uint64
	Step     string
	From, To time.Time
}

// Bar is one period of a Chart.
type Bar struct {
	query.Bucket
	DenialsHeight, ProbesHeight string
}

// Chart returns nil if there were no denials.
func (p Page) Chart() *Chart {
	line, step := p.Summary.Timeline, p.Summary.Step
	if len(line) == 0 {
		return nil
	}
	c := &Chart{From: line[0].Start, To: line[len(line)-1].Start.Add(step), Step: duration(step)}
	for _, b := range line {
		c.Peak = max(c.Peak, b.Denials+b.Probes)
	}
	for _, b := range line {
		c.Bars = append(c.Bars, Bar{b, percent(b.Denials, c.Peak), percent(b.Probes, c.Peak)})
	}
	return c
}

// percent keeps one denial visible beside a million.
func percent(part, whole uint64) string {
	if part == 0 {
		return "0"
	}
	return strconv.FormatFloat(max(1, 100*float64(part)/float64(whole)), 'f', 1, 64)
}

func duration(d time.Duration) string {
	count, unit := d/time.Minute, "minute"
	switch {
	case d >= 24*time.Hour:
		count, unit = d/(24*time.Hour), "day"
	case d >= time.Hour:
		count, unit = d/time.Hour, "hour"
	}
	if count == 1 {
		return unit
	}
	return fmt.Sprintf("%d %ss", count, unit)
}

// Ranking is a table with a bar in each row.
type Ranking struct {
	ID, Title string
	Rows      []Row
	Others    uint64
}

// Row is one name of a Ranking.
type Row struct {
	query.Row
	Width string
}

// Rankings returns the denials by label pair, user and program.
func (p Page) Rankings() []Ranking {
	ranking := func(title string, r query.Ranking) Ranking {
		out := Ranking{ID: strings.Fields(title)[1], Title: title, Others: r.Others}
		for _, row := range r.Rows {
			out.Rows = append(out.Rows, Row{row, percent(row.Count, r.Rows[0].Count)})
		}
		return out
	}
	s := p.Summary
	return []Ranking{ranking("By labels (process → object)", s.ByLabels), ranking("By user", s.ByUser), ranking("By program", s.ByProgram)}
}

// IsPage reports whether a file begins as Write begins one.
func IsPage(file io.ReaderAt) bool {
	start := make([]byte, 1024)
	size, _ := file.ReadAt(start, 0) // a short file is no page
	return strings.Contains(string(start[:size]), "<title>macagent report: ")
}
