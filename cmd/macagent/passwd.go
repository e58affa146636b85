package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
)

func init() { register(newPasswdCommand) }

func newPasswdCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "passwd",
		Short: "Change your own password from a session that cannot write /etc",
		Long: `Have the agent run the host's passwd for you. In a login session, passwd itself does this.

A classified session can change only a password that has expired. The exit status is passwd's.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			args := api.Passwd{Locale: cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_MESSAGES"), os.Getenv("LANG"))}
			last, err := control.Ask[api.PasswdState](cmd.Context(), control.Request{Op: api.OpPasswd, Args: args, Files: []int{0, 1, 2}})
			if err == nil && last.Status != nil && *last.Status != 0 {
				return exitError{code: *last.Status}
			}
			return err
		},
	}
}
