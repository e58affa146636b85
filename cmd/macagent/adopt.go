package main

import (
	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
)

func init() { register(newAdoptCommand) }

func newAdoptCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "adopt [--force] MOUNT",
		Short: "Restore the labels that a disk carries, and open it",
		Long: `A labelled disk is closed on a host that does not know it: another host, or the same
after a change of UUID or the loss of the database. This reads the labels from the disk.

It refuses if a name means different numbers on the two hosts, or a number has different names.`,
		Args: cobra.ExactArgs(1),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			mount, bar := control.Name(args[0]), newProgressBar(cmd.ErrOrStderr())
			defer bar.erase()
			request := control.Request{Op: api.OpAdopt, Args: api.Adopt{Mount: mount, Force: force}}
			return streamFromHere(cmd.Context(), request, func(news api.Adoption) error {
				for _, doubt := range news.Doubts {
					bar.report(cmd, api.Progress{Warning: doubt})
				}
				switch {
				case !news.Done:
					bar.report(cmd, news.Progress)
				case news.Known:
					p.printf("%s: this host has its labels already\n", mount)
				default:
					p.printf("%s: restored %s, up to %s\n", mount, plural(news.Records, "record"), news.Highest.Text)
				}
				return nil
			})
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "take the numbers as they are, even if names differ or the disk's labels are incomplete")
	return cmd
}
