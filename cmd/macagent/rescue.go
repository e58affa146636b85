package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"macagent/internal/boot"
	"macagent/internal/config"
	"macagent/internal/rescue"
)

func init() { register(newRescueCommand) }

func newRescueCommand() *cobra.Command {
	var configPath, stateDir string
	cmd := &cobra.Command{
		Use:   "rescue",
		Short: "List who may log in over ssh if the agent cannot start at boot",
		Long: `List who may log in over ssh if the agent cannot start at boot, one name a line.

The "rescue" section of the configuration decides. This needs root, but no agent.`,
		Args: cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			if os.Geteuid() != 0 {
				return errors.New("only root can read the clearances and sudo's rules")
			}
			if _, err := os.ReadDir(stateDir); errors.Is(err, os.ErrPermission) {
				return fmt.Errorf("read the clearances, which needs the label 0:High:0: %w", err)
			}
			settings := rescueSettings(cmd, configPath, stateDir)
			if !settings.Enabled {
				complain(cmd, "rescue logins are switched off")
			}
			names, err := rescue.Admitted(cmd.Context(), settings, stateDir)
			if err != nil {
				complain(cmd, err)
			}
			for _, name := range names {
				p.printf("%s\n", name)
			}
			return nil
		}),
	}
	cmd.Flags().StringVar(&configPath, "config", "", "read the configuration from `FILE` (default "+config.DefaultPath+", if it exists)")
	addStateDir(cmd, &stateDir)
	return cmd
}

// rescueSettings trusts no part of a configuration that does not load: the mistake may be a
// misspelt "rescue", and the defaults may admit more than was meant.
func rescueSettings(cmd *cobra.Command, configPath, stateDir string) boot.Rescue {
	loaded, err := config.Load(configPath)
	if err == nil {
		return loaded.Rescue
	}
	settings, found := boot.LastRescue(stateDir)
	instead := "admitting only root"
	if found {
		instead = "using the settings of the agent's last start"
	}
	complain(cmd, fmt.Errorf("%w; %s", err, instead))
	return settings
}
