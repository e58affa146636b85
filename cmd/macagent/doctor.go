package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/installed"
	"macagent/internal/loader"
)

func init() { register(newDoctorCommand) }

func newDoctorCommand() *cobra.Command {
	var s style
	var image, cmdline string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check whether this host, or a kernel that it will boot, can enforce labels",
		Long: "Check whether the running kernel can enforce labels, or with --kernel one that is only installed. " +
			"It loads and changes nothing. The exit status is 1 if a check fails; a warning leaves it 0.",
		Example: "  macagent doctor --kernel /boot/vmlinuz-7.3.4+deb13-amd64",
		Args:    cobra.NoArgs,
		RunE: printing(func(cmd *cobra.Command, _ []string, p printer) error {
			next := func(ctx context.Context, release string) installed.Cmdline {
				if cmd.Flags().Changed("cmdline") {
					return installed.Cmdline{Text: cmdline, Source: "--cmdline"}
				}
				return installed.NextCmdline(ctx, "/", release)
			}
			if !cmd.Flags().Changed("kernel") {
				return printChecks(p, s, hostChecks(cmd.Context(), next), errors.New("this host cannot enforce labels yet"))
			}
			kernel, err := installed.Open(image)
			if err != nil {
				return err
			}
			checks, err := loader.Judge(kernel, next(cmd.Context(), kernel.Release))
			if err != nil {
				return err
			}
			return printChecks(p, s, checks, fmt.Errorf("kernel %s would not enforce labels: do not boot it yet", kernel.Release))
		}),
	}
	cmd.Flags().StringVar(&image, "kernel", "", "judge this installed kernel `image` instead of the running one")
	cmd.Flags().StringVar(&cmdline, "cmdline", "", "assume this kernel command `line` for the next boot instead of the boot loader's")
	s.addJSON(cmd)
	return cmd
}

// hostChecks adds a warning if a host that can enforce now could not after a reboot.
func hostChecks(ctx context.Context, next func(context.Context, string) installed.Cmdline) []loader.Check {
	checks := loader.Checks()
	var name unix.Utsname
	if slices.ContainsFunc(checks, func(c loader.Check) bool { return c.Err != nil }) || unix.Uname(&name) != nil {
		return checks
	}
	release := unix.ByteSliceToString(name.Release[:])
	if boot := loader.NextBoot(installed.Config(release), next(ctx, release)); boot.Err != nil {
		checks = append(checks, loader.Check{Name: boot.Name, Warning: boot.Err.Error(), Fix: boot.Fix})
	}
	return checks
}

// printChecks returns the verdict if a check has failed.
func printChecks(p printer, s style, checks []loader.Check, verdict error) (outcome error) {
	for _, check := range checks {
		fields := map[string]any{"check": check.Name, "ok": check.Err == nil}
		word, text := "warning", check.Warning
		if check.Err != nil {
			word, text, outcome = "FAILED", check.Err.Error(), verdict
			fields["problem"], fields["fix"] = text, check.Fix
		} else if text != "" {
			fields["warning"], fields["fix"] = text, check.Fix
		}
		switch {
		case s.json:
			p.json(fields)
		case text == "":
			p.printf("ok      %s\n", check.Name)
		default:
			text = strings.ReplaceAll(text, "\n", "; ")
			p.printf("%-7s %s: %s\n        fix: %s\n", word, check.Name, printable(text), printable(check.Fix))
		}
	}
	return outcome
}
