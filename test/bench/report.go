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

func titleOf(name string) string {
	columns := allColumns()
	return columns[slices.IndexFunc(columns, func(c column) bool { return c.name == name })].title
}

func number(value float64) string {
	return message.NewPrinter(language.English).Sprint(int64(math.Round(value)))
}

// report prints the figures and the verdicts as Markdown tables.
func report(rs results) {
	for _, caches := range []string{warm, cold, relabelled} {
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
	printVerdicts("target", targets, rs)
	printVerdicts("further goal", goals, rs)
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
