package main

import (
	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
)

func init() { register(newIDCommand) }

// subjectJSON is the label and privileges of a process in JSON.
type subjectJSON struct {
	api.Label
	Privileges []string `json:"privileges"`
}

func newSubjectJSON(s api.Subject) subjectJSON { return subjectJSON{s.Label, s.Privileges.List()} }

func newIDCommand() *cobra.Command {
	var s style
	cmd := &cobra.Command{
		Use:   "id [-n]",
		Short: "Show this process's label and privileges",
		Args:  cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			self, err := askPromptly[api.Subject](cmd.Context(), control.Request{Op: api.OpID})
			switch {
			case err != nil:
				return err
			case s.json:
				p.json(newSubjectJSON(self))
			default:
				p.printf("%s\n%s\n", self.Show(s.numeric), self.Privileges)
			}
			return nil
		}),
	}
	s.addFlags(cmd)
	return cmd
}
