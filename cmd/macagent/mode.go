package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/loader"
)

func init() { register(newModeCommand, newUnloadCommand) }

func newModeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mode [enforce|permissive]",
		Short: "Show or switch the mode",
		Long: `Show the mode, or switch it until the agent next starts.

In permissive mode denials are reported but not enforced, and new objects are still labelled.`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{config.Enforce, config.Permissive},
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			if len(args) == 0 {
				status, err := askPromptly[api.Status](cmd.Context(), control.Request{Op: api.OpStatus})
				if err == nil {
					p.printf("%s\n", status.Mode)
				}
				return err
			}
			if err := config.CheckMode(args[0]); err != nil {
				return usageError(err)
			}
			_, err := askPromptly[control.None](cmd.Context(), control.Request{Op: api.OpMode, Args: api.Mode{Mode: args[0]}})
			return err
		}),
	}
}

func newUnloadCommand() *cobra.Command {
	var stateDir string
	cmd := &cobra.Command{
		Use:   "unload",
		Short: "End enforcement and stop the agent",
		Long: `Remove the programs from the kernel and stop the agent.

Files keep their labels in the database. Running processes lose theirs.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			pid, err := control.Ask[int](cmd.Context(), control.Request{Op: api.OpUnload})
			if errors.Is(err, control.ErrNoAgent) {
				// The kernel refuses this to a confined caller.
				return auditOffline(cmd, stateDir, event.Event{Action: event.AgentUnloaded}, loader.Unload())
			}
			if err == nil {
				awaitExit(pid)
			}
			return err
		},
	}
	addStateDir(cmd, &stateDir)
	return cmd
}

// awaitExit gives the agent time to let go of its database, so that it can be
// started again at once.
func awaitExit(pid int) {
	fd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	for deadline := time.Now().Add(answerTimeout); time.Now().Before(deadline); {
		_, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(answerTimeout.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return
		}
	}
}
