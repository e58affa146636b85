package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

func allColumns() []column {
	var columns []column
	for _, sys := range systems {
		columns = append(columns, sys.columns...)
	}
	return columns
}

func number(value float64) string {
	return message.NewPrinter(language.English).Sprint(int64(math.Round(value)))
}

// report prints the figures and the verdicts as Markdown tables.
func report(rs results) {
	for _, caches := range []string{warm, cold} {
		rows := [][]string{{caches}}
		for _, col := range allColumns() {
			rows[0] = append(rows[0], col.title)
		}
		for _, load := range workloads {
			row := []string{load.title}
			for _, col := range allColumns() {
				cell := ""
				if r, ok := rs.find(figure{col.name, load.name, caches}); ok {
					cell = number(r.median())
				}
				row = append(row, cell)
			}
			if strings.Join(row[1:], "") != "" {
				rows = append(rows, row)
			}
		}
		printTable(rows, true)
	}
	printScenes(rs)
	printVerdicts("target", targets, rs)
	printVerdicts("further goal", goals, rs)
}

func printScenes(rs results) {
	rows := [][]string{append([]string{"classified / SELinux MLS"}, withReads...)}
	for _, s := range scenes {
		row := []string{s.title}
		for _, operation := range withReads {
			cell := ""
			if ours, ok := rs.find(figure{"classified", operation, s.name}); ok {
				cell = number(ours.median())
				if theirs, ok := rs.find(figure{"selinux", operation, s.name}); ok {
					cell += fmt.Sprintf(" / %s = %.3f", number(theirs.median()), ours.median()/theirs.median())
				}
			}
			row = append(row, cell)
		}
		if strings.Join(row[1:], "") != "" {
			rows = append(rows, row)
		}
	}
	printTable(rows, true)
}

func printVerdicts(title string, list []target, rs results) {
	rows := [][]string{{title, "bound", "ratios", "verdict"}}
	for _, t := range list {
		rows = append(rows, t.judge(rs))
	}
	printTable(rows, false)
}

// printTable prints nothing if there is only a heading. Figures are aligned to the right.
func printTable(rows [][]string, figures bool) {
	if len(rows) < 2 {
		return
	}
	lines := make([]string, len(rows))
	rule := ""
	for i := range rows[0] {
		width := 0
		for _, row := range rows {
			width = max(width, len(row[i]))
		}
		format, end := "| %-*s ", "-"
		if figures && i > 0 {
			format, end = "| %*s ", ":"
		}
		rule += "|" + strings.Repeat("-", width+1) + end
		for j, row := range rows {
			lines[j] += fmt.Sprintf(format, width, row[i])
		}
	}
	fmt.Printf("\n%s|\n", strings.Join(slices.Insert(lines, 1, rule), "|\n"))
}
