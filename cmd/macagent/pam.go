package main

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"macagent/internal/config"
	"macagent/internal/labels"
	"macagent/internal/login"
)

func init() { register(newPAMCommand) }

// newPAMCommand is the private interface of the PAM module and the units.
func newPAMCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "pam", Hidden: true}
	for phase, answer := range map[string]func(context.Context, login.Request, io.Writer){"choose": login.Choose, "open": login.Open} {
		cmd.AddCommand(&cobra.Command{
			Use:  phase,
			Args: cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				request, err := login.ReadRequest(os.Getenv)
				if err == nil {
					answer(cmd.Context(), request, cmd.OutOrStdout())
				}
				return err
			},
		})
	}
	cmd.AddCommand(&cobra.Command{
		Use:  "user-manager UID",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			user, err := findAccount(args[0])
			if err != nil {
				return err
			}
			return login.AdmitUserManager(cmd.Context(), login.User{Name: user.name, Home: user.home, UID: uint32(user.uid)})
		},
	})
	cmd.AddCommand(&cobra.Command{
		Use:  "lacks-clearance USER",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !login.LacksClearance(cmd.Context(), config.DefaultStateDir, args[0]) {
				return errReported
			}
			return nil
		},
	})
	cmd.AddCommand(&cobra.Command{
		Use:  "make-log NAME LABEL",
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var label labels.Label
			if err := label.UnmarshalText([]byte(args[1])); err != nil {
				return err
			}
			return login.MakeLog(cmd.Context(), args[0], label)
		},
	})
	return cmd
}
