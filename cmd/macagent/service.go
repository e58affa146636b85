package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/boot"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/yamlfile"
)

const (
	// exitUnitFails is the one status of an ExecCondition= that fails the unit. Others skip it quietly.
	exitUnitFails = 255
	// unitPatience is how long a unit waits for the agent: enough for a restart.
	unitPatience = time.Minute
)

func init() { register(newServiceCommand) }

func newServiceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "service",
		Short: "Run systemd services at a label",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return usageError(errors.New("expected set, clear or list")) },
	}
	cmd.AddCommand(newServiceSetCommand(), newServiceClearCommand(), newServiceListCommand(), newServiceEnterCommand())
	return cmd
}

func newServiceSetCommand() *cobra.Command {
	var s style
	var args api.ChangeService
	var privileges, dirs, files, skip []string
	cmd := &cobra.Command{
		Use:   "set [--check] [--priv P,P] [--dir PATH]... UNIT LABEL",
		Short: "Give a service, and its directories, a label",
		Long: `Give a service a label from its next start, and print the directories that get it too.

They are found from the unit file and from its package. The command replaces all that was set
for the unit before. A unit that cannot get its label does not start.`,
		Example: "  macagent service set nginx 2:0:0x1\n  systemctl restart nginx",
		Args:    cobra.ExactArgs(2),
		RunE: printing(func(cmd *cobra.Command, words []string, p printer) error {
			args.Unit, args.Entry.Label = control.Name(words[0]), yamlfile.Text{Value: words[1]}
			args.Entry.Privileges.Value = strings.Join(privileges, ",")
			args.Entry.Directories, args.Entry.Files, args.Entry.Skip = absolutes(dirs), absolutes(files), absolutes(skip)
			service, err := control.Ask[api.Service](cmd.Context(), control.Request{Op: api.OpServiceSet, Args: args})
			if err != nil || !printService(cmd, p, s, service, describeSubject(service, s)) {
				return err
			}
			switch {
			case args.Check:
				p.printf("nothing was changed\n")
			case service.Restart:
				p.printf("all this is labelled when you run: systemctl restart %s\n", restartName(service.Unit))
			}
			return nil
		}),
	}
	cmd.Flags().StringSliceVar(&privileges, "priv", nil, "the service's `PRIVILEGES`, of "+labels.AllPrivileges.String())
	cmd.Flags().StringArrayVar(&dirs, "dir", nil, "label the directory at `PATH` too")
	cmd.Flags().StringArrayVar(&files, "file", nil, "let the service make the file or socket at `PATH`, in a directory that it shares")
	cmd.Flags().StringArrayVar(&skip, "skip", nil, "leave alone a `PATH` that was found")
	cmd.Flags().BoolVar(&args.Check, "check", false, "print what would be labelled and change nothing")
	s.addFlags(cmd)
	return cmd
}

func newServiceClearCommand() *cobra.Command {
	var s style
	var args api.ChangeService
	cmd := &cobra.Command{
		Use:   "clear [--check] UNIT",
		Short: "Let a service start at the system label again",
		Long: `Let a service start at the system label again, and print the directories that it had.

They keep their labels, so the service cannot use the classified ones until you lower them.`,
		Args: cobra.ExactArgs(1),
		RunE: printing(func(cmd *cobra.Command, words []string, p printer) error {
			args.Unit = control.Name(words[0])
			service, err := control.Ask[api.Service](cmd.Context(), control.Request{Op: api.OpServiceClear, Args: args})
			if err != nil || !printService(cmd, p, s, service, "the system label, from its next start") {
				return err
			}
			if args.Check {
				p.printf("nothing was changed\n")
			} else if len(service.Places) > 0 {
				p.printf("these keep the label %s until you change it with `macagent label set -R`\n", service.Show(s.numeric))
			}
			return nil
		}),
	}
	cmd.Flags().BoolVar(&args.Check, "check", false, "change nothing")
	s.addFlags(cmd)
	return cmd
}

func newServiceListCommand() *cobra.Command {
	var s style
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the labelled services and their directories",
		Args:  cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			return control.Stream(cmd.Context(), control.Request{Op: api.OpServiceList}, func(service api.Service) error {
				state := "stopped"
				if service.Restart {
					state = "running at another label until it is restarted"
				} else if service.Running {
					state = "running"
				}
				printService(cmd, p, s, service, describeSubject(service, s)+"; "+state)
				return nil
			})
		}),
	}
	s.addFlags(cmd)
	return cmd
}

// newServiceEnterCommand is the private interface of the drop-in.
func newServiceEnterCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "enter UNIT",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			if err := enterService(cmd.Context(), words[0]); err != nil {
				return exitError{exitUnitFails, fmt.Errorf("%s cannot get its label, and so does not start: %w", control.Name(words[0]), err)}
			}
			return nil
		},
	}
}

func enterService(ctx context.Context, unit string) error {
	if boot.KernelSwitch() == boot.Off {
		return errors.New("macagent is switched off on the kernel command line")
	}
	request := control.Request{Op: api.OpServiceEnter, Args: api.ChangeService{Unit: control.Name(unit)}}
	for deadline := time.Now().Add(unitPatience); ; time.Sleep(time.Second) {
		err := control.Stream(ctx, request, func(struct{}) error { return nil })
		if !errors.Is(err, control.ErrNoAgent) || time.Now().After(deadline) {
			return err
		}
	}
}

// printService reports whether it printed text, to which more can be added.
func printService(cmd *cobra.Command, p printer, s style, service api.Service, summary string) bool {
	for _, warning := range service.Warnings {
		complain(cmd, "warning: "+warning)
	}
	if service.Unit == "" {
		return false
	}
	if s.json {
		p.json(service)
		return false
	}
	p.printf("%s: %s\n", service.Unit, summary)
	for _, place := range service.Places {
		if place.IsTree() {
			place.Path += "/"
		}
		p.printf("  %s\n", control.Name(place.Path))
	}
	return true
}

func describeSubject(service api.Service, s style) string {
	if service.Privileges == 0 {
		return service.Show(s.numeric)
	}
	return fmt.Sprintf("%s with %s", service.Show(s.numeric), service.Privileges)
}

// restartName turns a template into the pattern of its instances.
func restartName(unit string) string {
	if stem, isTemplate := strings.CutSuffix(unit, "@.service"); isTemplate {
		return "'" + stem + "@*'"
	}
	return unit
}

func absolutes(paths []string) []control.Name {
	for i, path := range paths {
		if absolute, err := filepath.Abs(path); err == nil && path != "" {
			paths[i] = absolute
		}
	}
	return toNames(paths)
}
