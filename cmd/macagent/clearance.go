package main

import (
	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/policy"
)

func init() { register(newClearanceCommand) }

func newClearanceCommand() *cobra.Command {
	var s style
	cmd := &cobra.Command{
		Use:   "clearance [USER]",
		Short: "Show the labels that a user may log in at, and why",
		Long: `Show the entries of the policy that apply to a user, and the label of a login that asks for none.

Anyone may see their own. Those of other users need root at 0:High:0.`,
		Args: cobra.MaximumNArgs(1),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			var who control.Name
			if len(args) > 0 {
				who = control.Name(args[0])
			}
			c, err := askPromptly[api.Clearance](cmd.Context(), control.Request{Op: api.OpClearance, Args: who})
			if err == nil {
				printClearance(p, s, c)
			}
			return err
		}),
	}
	s.addJSON(cmd)
	return cmd
}

func printClearance(p printer, s style, c api.Clearance) {
	label := c.SystemLabel
	if len(c.Grant) > 0 {
		label = c.Grant.Default()
	}
	if s.json {
		p.json(map[string]any{
			"user": c.User.Name.String(), "uid": c.User.UID, "entries": append(policy.Grant{}, c.Grant...),
			"reason": clearanceReason(c), "default": api.Label{Numeric: label, Text: c.Names.Format(label)},
		})
		return
	}
	rows := [][]string{{"user:", c.User.Name.String()}, {"why:", clearanceReason(c)}}
	for _, entry := range c.Grant {
		rows = append(rows, []string{"entry:", printable(entry.Key) + ": " + entry.Clearance.Format(c.Names)})
	}
	p.table("l", append(rows, []string{"logs in at:", c.Names.Format(label)}))
}

func clearanceReason(c api.Clearance) string {
	switch {
	case len(c.Grant) == 0 && c.User.UID == 0:
		return `no clearance: no entry names the user, and groups and "*" do not apply to uid 0`
	case len(c.Grant) == 0:
		return `no clearance: no entry names the user or a group of theirs, and there is no "*"`
	case c.Grant[0].Key == policy.Everyone:
		return `no entry names the user or a group of theirs, so "*" applies`
	case !c.Grant[0].IsGroup():
		return "the user's own entry, which overrides any group's"
	case len(c.Grant) == 1:
		return "a member of this group, with no entry of their own"
	}
	return "a member of these groups; a label must fit within one of them, and the lowest default applies"
}
