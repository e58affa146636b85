package main

import (
	"cmp"
	"fmt"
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
	cmd := &cobra.Command{
		Use:   "report [-n]",
		Short: "Group denials and propose label changes that would clear them",
		Long: `Group the denials that the agent keeps by program, object and rule, the most frequent first.

Each group comes with the smallest change to the program's label, and to the object's, that would
let it through. Nothing is changed: a denial may be just what the labels are there for.`,
		Example: "  macagent report --since 1d",
		Args:    cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			asked, err := filter.query(time.Now())
			if err != nil {
				return usageError(err)
			}
			var totals query.Report
			groups := 0
			err = control.Stream(cmd.Context(), control.Request{Op: api.OpReport, Args: asked}, func(part query.Report) error {
				for _, group := range part.Groups {
					printGroup(p, s, group)
				}
				totals, groups = part, groups+len(part.Groups)
				return nil
			})
			if err != nil {
				return err
			}
			if groups == 0 && !s.json {
				p.printf("no denials\n")
			}
			if err := p.out.Flush(); err != nil {
				return err
			}
			noteGaps(cmd, totals)
			return nil
		}),
	}
	s.addFlags(cmd)
	filter.addTo(cmd)
	return cmd
}

func printGroup(p printer, s style, g query.Group) {
	if s.json {
		p.json(g)
		return
	}
	show := func(l labels.Label, name string) string {
		return printable(api.Label{Numeric: l, Text: name}.Show(s.numeric))
	}
	object := g.Target
	if g.Object != nil {
		object += " at " + show(*g.Object, g.ObjectName)
	}
	p.printf("%s by %s, the last at %s\n", plural(int(g.Count), "denial"), g.Rule, g.Last.Local().Format(time.DateTime))
	rows := [][]string{
		{"  program", cmp.Or(g.Program, "(none)") + " at " + show(g.Subject, g.SubjectName)},
		{"  " + g.Access, object},
	}
	heading := "  fix"
	for _, fix := range g.Fixes {
		if fix.Caution != "" {
			fix.Command += "  # " + fix.Caution
		}
		rows, heading = append(rows, []string{heading, fix.Command}), "  or"
	}
	if g.Rule == labels.RulePrivilege.String() {
		rows = append(rows, []string{heading, "no label helps: the program needs a privilege (see macagent exec --help)"})
	}
	p.table("ll", rows)
	p.printf("\n")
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
