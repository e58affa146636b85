package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/query"
	"macagent/internal/labels"
)

func init() { register(newReportCommand) }

func newReportCommand() *cobra.Command {
	var s style
	var filter eventFlags
	var all bool
	var html string
	cmd := &cobra.Command{
		Use:   "report [-n] [--all] [--html FILE]",
		Short: "Group denials, say why they happened and propose fixes",
		Long: `Group the denials that the agent keeps by program, object and rule, the most frequent first.

Each group says whether the labels are doing their job and, where that is safe, what change to a
file's label, a service's label or a clearance would let it through. Nothing is changed.

Denials that stock programs meet and get along without are counted on one line.
--json lists them, and marks them.`,
		Example: "  macagent report --since 1d\n  macagent report --since 7d --html /root/week.html",
		Args:    cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			asked, err := filter.query(time.Now())
			if err != nil {
				return usageError(err)
			}
			if asked.Summarize = cmd.Flags().Changed("html"); asked.Summarize && (html == "" || html == "-") {
				return usageError(errors.New("--html needs the name of a file, which it gives a label"))
			}
			asked.Fold = !s.json
			var report query.Report
			err = control.Stream(cmd.Context(), control.Request{Op: api.OpReport, Args: asked}, func(part query.Report) error {
				part.Groups = append(report.Groups, part.Groups...)
				report = part
				return nil
			})
			switch {
			case err != nil:
				return err
			case asked.Summarize:
				return writePage(cmd, p, html, report)
			}
			return printReport(cmd, p, s, report, all)
		}),
	}
	s.addFlags(cmd)
	filter.addTo(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "list the known, harmless probes too")
	cmd.Flags().StringVar(&html, "html", "", "write an overview to this `file`, labelled as high as what it shows")
	for _, other := range []string{"json", "all", "numeric"} {
		cmd.MarkFlagsMutuallyExclusive("html", other)
	}
	return cmd
}

func printReport(cmd *cobra.Command, p printer, s style, report query.Report, all bool) error {
	var probes uint64
	var kinds []string
	for _, g := range report.Groups {
		if g.Probe == "" || all || s.json {
			printGroup(p, s, g)
		} else if probes += g.Count; !slices.Contains(kinds, g.Probe) {
			kinds = append(kinds, g.Probe)
		}
	}
	switch {
	case s.json:
	case probes > 0:
		p.printf("%s (%s); --all lists them\n", plural(int(probes), "known, harmless probe"), strings.Join(kinds, "; "))
	case len(report.Groups) == 0:
		p.printf("no denials\n")
	}
	if err := p.out.Flush(); err != nil {
		return err
	}
	noteGaps(cmd, report)
	return nil
}

func printGroup(p printer, s style, g query.Group) {
	if s.json {
		p.json(g)
		return
	}
	show := func(l labels.Label, name string) string {
		return printable(api.Label{Numeric: l, Text: name}.Show(s.numeric))
	}
	program, object := cmp.Or(g.Program, "(none)")+" at "+show(g.Subject, g.SubjectName), g.Target
	if g.Origin != "" {
		program += " (" + g.Origin + ")"
	}
	if g.Object != nil {
		object += " at " + show(*g.Object, g.ObjectName)
	}
	if g.HostPath != "" {
		object += " (on the host: " + g.HostPath + ")"
	}
	p.printf("%s by %s, the last at %s\n", plural(int(g.Count), "denial"), g.Rule, g.Last.Local().Format(time.DateTime))
	if g.Verdict != "" {
		p.printf("  %s\n", g.Verdict)
	}
	rows, heading := [][]string{{"  program", program}, {"  " + g.Access, object}}, "  fix"
	for _, fix := range g.Fixes {
		for _, line := range fixLines(fix) {
			rows, heading = append(rows, []string{heading, line}), ""
		}
		heading = "  or"
	}
	p.table("ll", rows)
	p.printf("\n")
}

func fixLines(fix query.Fix) (lines []string) {
	if fix.Login == "" {
		lines = append(lines, fix.Command)
	}
	if fix.Entry != "" {
		lines = append(lines, fmt.Sprintf("in the policy's %s:  %s", fix.Section, fix.Entry))
	}
	if fix.Then != "" && len(lines) > 0 {
		fix.Then = "then " + fix.Then
	}
	if fix.Then != "" {
		lines = append(lines, fix.Then)
	}
	if fix.Caution != "" && len(lines) > 0 {
		lines[0] += "  # " + fix.Caution
	}
	return lines
}

// noteGaps says in what ways the report is incomplete.
func noteGaps(cmd *cobra.Command, r query.Report) {
	note := func(count uint64, why string) {
		if count > 0 {
			complain(cmd, fmt.Sprintf("not shown: %s %s", plural(int(count), "denial"), why))
		}
	}
	note(r.Ungrouped, "past the limit on groups; narrow the report with a filter")
	note(r.Lost, "lost in a flood")
	note(r.Discarded, "that the spool no longer holds; events.spool_mb sets its size")
	if r.Limited {
		complain(cmd, "this is only what your user and label may see; root at 0:High:0 sees all")
	}
}
