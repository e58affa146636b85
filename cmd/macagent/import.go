package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/astra"
	"macagent/internal/control"
	"macagent/internal/policy"
)

func init() { register(newImportCommand) }

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Take over labels and clearances from another system",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageError(errors.New("import needs the name of a system: astra"))
		},
	}
	cmd.AddCommand(newImportAstraCommand())
	return cmd
}

func newImportAstraCommand() *cobra.Command {
	var args api.Import
	var parsec string
	var s style
	cmd := &cobra.Command{
		Use:   "astra [--check] {PATH... | --parsec DIR}",
		Short: "Label trees from Astra Linux's attributes, or turn its /etc/parsec into a policy",
		Long: `Label each PATH and all below it from its security.PDPL attributes, and print what differed.
If one attribute cannot be read, nothing changes. No label is lowered. Needs the privilege chmac.

With --parsec, print a policy for "macagent apply" with the levels, categories and users in DIR.
With --check as well, only name what a policy cannot say, and fail if there is any.`,
		Example: "  macagent import astra --parsec /mnt/astra/etc/parsec > policy.yaml\n  macagent import astra --check /mnt/astra/srv",
		RunE: printing(func(cmd *cobra.Command, paths []string, p printer) error {
			switch {
			case (parsec == "") == (len(paths) == 0):
				return usageError(errors.New("give either PATHs or --parsec DIR"))
			case parsec != "" && (args.Trust || s.json):
				return usageError(errors.New("--trust and --json are for PATHs, not --parsec"))
			case parsec != "":
				return importParsec(cmd, parsec, args.Check, p)
			}
			return follow(cmd, control.Request{Op: api.OpImportAstra, Args: args, Input: control.Input(toNames(paths))}, p, s)
		}),
	}
	cmd.Flags().StringVar(&parsec, "parsec", "", "read `DIR`, a copy of /etc/parsec")
	cmd.Flags().BoolVar(&args.Check, "check", false, "say what would happen and change nothing")
	cmd.Flags().BoolVar(&args.Trust, "trust", false, "take the attributes for genuine, even where they lower a label or give ehole")
	s.addJSON(cmd)
	return cmd
}

func importParsec(cmd *cobra.Command, dir string, check bool, p printer) error {
	parsec, err := astra.ReadParsec(dir)
	if err != nil {
		return err
	}
	for _, loss := range parsec.Losses {
		complain(cmd, "warning: "+loss)
	}
	for _, note := range parsec.Notes {
		complain(cmd, "note: "+note)
	}
	if check {
		names := parsec.Names.Definitions()
		p.printf("%d levels, %d categories, %s\n", len(names.Levels), len(names.Categories), plural(len(parsec.Clearances)-1, "user"))
		if len(parsec.Losses) > 0 {
			return fmt.Errorf("a policy cannot say all that %s does: see the warnings", control.Name(dir))
		}
		return nil
	}
	for _, remark := range slices.Concat(parsec.Losses, parsec.Notes) {
		p.printf("# %s\n", strings.ReplaceAll(printable(remark), "\n", `\n`))
	}
	out := policy.NewWriter(p.out)
	out.WriteHead(parsec.Names, parsec.Clearances)
	return out.Close()
}
