package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"macagent/internal/events"
	"macagent/internal/events/event"
)

// auditOffline records an act that needs no agent, and returns its outcome. A
// full disk only brings a warning, since these are the commands of a rescue.
func auditOffline(cmd *cobra.Command, stateDir string, e event.Event, outcome error) error {
	if outcome != nil {
		return outcome
	}
	if err := events.AuditOffline(stateDir, e); err != nil {
		complain(cmd, fmt.Sprintf("warning: done, but not recorded in the audit trail: %v", err))
	}
	return nil
}
