package main

import (
	"cmp"
	"errors"
	"os/signal"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/agent"
	"macagent/internal/boot"
	"macagent/internal/config"
)

func init() { register(newRunCommand) }

func newRunCommand() *cobra.Command {
	options := agent.Options{Version: version, Log: logrus.New()}
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Load the programs and serve in the foreground",
		Long: `Load the programs, fill them from the label database, and report denials.

Enforcement goes on when the agent exits; only "macagent unload" ends it.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("mode") {
				if err := config.CheckMode(options.Mode); err != nil {
					return usageError(err)
				}
			} else if options.Mode = string(boot.KernelSwitch()); options.Mode == string(boot.Off) {
				return errors.New("the kernel was booted with macagent.mode=off; give --mode to start all the same")
			}
			if options.Config, err = config.Load(options.ConfigPath); err != nil {
				return err
			}
			options.ConfigPath = cmp.Or(options.ConfigPath, config.DefaultPath)
			ctx, stop := signal.NotifyContext(cmd.Context(), unix.SIGTERM, unix.SIGINT)
			defer stop()
			return agent.Run(ctx, options)
		},
	}
	cmd.Flags().StringVar(&options.ConfigPath, "config", "", "read the configuration from `FILE` (default "+config.DefaultPath+", if it exists)")
	cmd.Flags().StringVar(&options.EventsFile, "events", "", "write events to `FILE` as well")
	cmd.Flags().StringVar(&options.Mode, "mode", "", "start in this `MODE`, enforce or permissive, whatever the configuration says")
	addStateDir(cmd, &options.StateDir)
	return cmd
}
