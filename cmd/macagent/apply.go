package main

import (
	"iter"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/policy"
)

func init() { register(newApplyCommand) }

func newApplyCommand() *cobra.Command {
	var s style
	var options api.Apply
	cmd := &cobra.Command{
		Use:   "apply [--check] FILE",
		Short: "Make names, clearances and labels match a policy file",
		Long: `Make names, clearances and path labels match a YAML policy, and print what differed.

All of the file is checked before anything changes. Applying it again changes nothing.`,
		Args: cobra.ExactArgs(1),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			changes := 0
			err := applyFile(cmd, args[0], options, func(news api.Progress) {
				if news.Difference != nil {
					changes++
					printDifference(p, s, *news.Difference)
				} else if !s.json { // where each line is a difference, with its own count of these
					printLowering(p, *news.Lowering)
				}
			})
			switch {
			case err != nil || s.json:
			case changes == 0:
				p.printf("no changes\n")
			case options.Check:
				p.printf("%s to make\n", plural(changes, "change"))
			default:
				p.printf("%s made\n", plural(changes, "change"))
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&options.Check, "check", false, "print the difference and what would be lowered, and change nothing")
	addRefuseLowering(cmd, &options.RefuseLowering)
	s.addJSON(cmd)
	addSkipMissing(cmd)
	return cmd
}

// applyFile parses the file here, which keeps the parser's memory out of the agent.
func applyFile(cmd *cobra.Command, path string, args api.Apply, each func(api.Progress)) error {
	file, err := loadPolicy(cmd, path)
	if err != nil {
		return err
	}
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	op := api.OpApply
	if args.RefuseLowering || slices.ContainsFunc(file.Paths, func(entry policy.PathText) bool { return entry.Keep.Value != "" }) {
		op = api.OpPolicyEdit
	}
	args.File, args.Head = control.Name(path), *file
	if args.Head.Paths = nil; file.Clearances != nil {
		args.Head.Clearances = map[string]policy.ClearanceText{}
	}
	bar := newProgressBar(cmd.ErrOrStderr())
	defer bar.erase()
	return streamFromHere(cmd.Context(), control.Request{Op: op, Args: args, Input: policyParts(file)}, func(news api.Progress) error {
		if news.Difference == nil && news.Lowering == nil {
			bar.report(cmd, news)
		} else {
			bar.erase()
			each(news)
		}
		return nil
	})
}

func policyParts(file *policy.File) iter.Seq[any] {
	return func(yield func(any) bool) {
		for user, clearance := range file.Clearances {
			if !yield(api.PolicyPart{User: control.Name(user), Clearance: &clearance}) {
				return
			}
		}
		for i := range file.Paths {
			if !yield(api.PolicyPart{Path: &file.Paths[i]}) {
				return
			}
		}
	}
}

func printDifference(p printer, s style, d policy.Difference) {
	switch {
	case s.json:
		name := newPathJSON(d.Name)
		p.json(struct {
			policy.Difference
			Name  string `json:"name"`
			Bytes []byte `json:"name_base64,omitempty"`
		}{d, name.Path, name.Bytes})
	case d.Objects > 0:
		p.printf("~ %s %s: %s -> %s (%s)\n", d.Kind, d.Name, d.Old, d.New, plural(d.Objects, "object"))
	case d.Old == "":
		p.printf("+ %s %s: %s\n", d.Kind, d.Name, d.New)
	case d.New == "":
		p.printf("- %s %s: %s\n", d.Kind, d.Name, d.Old)
	default:
		p.printf("~ %s %s: %s -> %s\n", d.Kind, d.Name, d.Old, d.New)
	}
}
