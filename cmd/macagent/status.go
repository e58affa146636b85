package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/maps"
	"macagent/internal/policy"
)

func init() { register(newStatusCommand) }

func newStatusCommand() *cobra.Command {
	var s style
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether labels are being enforced",
		Long:  "Show the agent's state. The exit status is 0 only if it answers and its hooks pass a test.",
		Args:  cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			status, err := askPromptly[api.Status](cmd.Context(), control.Request{Op: api.OpStatus})
			switch {
			case err != nil:
				return reportNoAnswer(p, s, err)
			case s.json:
				p.json(status)
			default:
				printStatus(p, status)
			}
			if !status.Live {
				return errReported
			}
			return nil
		}),
	}
	s.addJSON(cmd)
	return cmd
}

// reportNoAnswer tells a stopped agent from a host that enforces nothing.
func reportNoAnswer(p printer, s style, err error) error {
	if maps.Ping() == nil {
		err = fmt.Errorf("the hooks are still loaded, but %w", err)
	} else {
		err = fmt.Errorf("nothing is enforced, and %w", err)
	}
	if s.json {
		p.json(map[string]any{"live": false, "problem": err.Error()})
	}
	return err
}

func printStatus(p printer, status api.Status) {
	hooks, mode := "live", status.Mode
	if !status.Live {
		hooks = "NOT LIVE: " + printable(status.Problem)
	}
	if mode == config.Permissive {
		mode += " (denials are reported, not enforced)"
	}
	rows := [][]string{
		{"hooks:", hooks},
		{"mode:", mode},
		{"agent:", fmt.Sprintf("version %s, pid %d", status.Version, status.PID)},
		{"system label:", status.SystemLabel.String()},
		{"High:", strconv.Itoa(int(status.MaxIntegrity))},
		{"records:", fmt.Sprintf("%d of %d", status.Records, status.MaxRecords)},
		{"failures:", strconv.FormatUint(status.Failures, 10)},
	}
	for _, table := range status.Tables {
		if table.Name != "records" { // which has its row above
			rows = append(rows, []string{table.Name + ":", fmt.Sprintf("%d of %d", table.Entries, table.Limit)})
		}
	}
	for _, table := range status.Tables {
		for _, holding := range table.Largest {
			if holding.Limit > 0 {
				rows = append(rows, []string{"share:", describeHolding(table.Name, holding)})
			}
		}
	}
	if len(status.Uncleared) > 0 {
		rows = append(rows, []string{"no clearance:", policy.ListUsers(status.Uncleared)})
	}
	for _, warning := range status.Warnings {
		rows = append(rows, []string{"warning:", printable(warning)})
	}
	p.table("l", rows)
}

func describeHolding(table string, holding api.Holding) string {
	return fmt.Sprintf("%d of %d %s, uid %d at %s", holding.Entries, holding.Limit, table, holding.UID, printable(holding.Text))
}
