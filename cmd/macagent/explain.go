package main

import (
	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

func init() { register(newExplainCommand) }

func newExplainCommand() *cobra.Command {
	var subject subjectFlags
	var s style
	cmd := &cobra.Command{
		Use:   "explain --as LABEL read|write|exec PATH",
		Short: "Say whether a label may access a path, and why not",
		Long: `Say whether a process at LABEL may access PATH and, if not, which component and
which rule deny it. The exit status is 0 if it may and 1 if not.

Only labels are considered; ordinary permissions apply on top.`,
		Example: "  macagent explain --as 2:0:0x2 read /srv/tanks/plan.txt",
		Args:    cobra.ExactArgs(2),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) (err error) {
			q := api.Question{Path: control.Name(args[1])}
			if q.Access, err = labels.ParseAccess(args[0]); err != nil {
				return usageError(err)
			}
			if q.Subject, err = subject.text(); err != nil {
				return err
			}
			return streamFromHere(cmd.Context(), control.Request{Op: api.OpExplain, Args: q}, func(e api.Explanation) error {
				if s.json {
					p.json(newExplanationJSON(e))
				} else {
					printExplanation(p, e, s.numeric)
				}
				if e.Rule != labels.Allowed {
					return errReported
				}
				return nil
			})
		}),
	}
	subject.add(cmd, "as")
	s.addFlags(cmd)
	return cmd
}

func printExplanation(p printer, e api.Explanation, numeric bool) {
	if e.Rule == labels.Allowed {
		p.printf("allowed: %s %s\n", e.Step, e.Component)
	} else {
		p.printf("denied by %s: %s %s\n", e.Rule, e.Step, e.Component)
	}
	p.printf("  subject  %s\n  object   %s\n", e.Subject.Show(numeric), e.Object.Show(numeric))
	for _, reason := range e.Reasons {
		p.printf("  %s\n", reason)
	}
	if e.Permissive && e.Rule != labels.Allowed {
		p.printf("  the mode is permissive, so for now this is only reported\n")
	}
}

type explanationJSON struct {
	Allowed bool   `json:"allowed"`
	Rule    string `json:"rule,omitempty"`
	Access  string `json:"access"`
	pathJSON
	Subject api.Label `json:"subject"`
	Object  api.Label `json:"object"`
	Reasons []string  `json:"reasons"`
}

func newExplanationJSON(e api.Explanation) explanationJSON {
	out := explanationJSON{
		Allowed: e.Rule == labels.Allowed, Access: e.Step, pathJSON: newPathJSON(e.Component),
		Subject: e.Subject, Object: e.Object, Reasons: e.Reasons,
	}
	if !out.Allowed {
		out.Rule = e.Rule.String()
	}
	return out
}
