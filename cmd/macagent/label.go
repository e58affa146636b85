package main

import (
	"errors"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
)

func init() { register(newLabelCommand) }

func newLabelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "label",
		Short: "Set, show or clear the labels of files",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageError(errors.New("label needs one of set, get and clear"))
		},
	}
	cmd.AddCommand(newLabelSetCommand(), newLabelGetCommand(), newLabelClearCommand())
	return cmd
}

// reach holds the flags that say which objects a path stands for.
type reach struct{ recursive, noDereference bool }

func (r *reach) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&r.recursive, "recursive", "R", false, "take in all below a directory, following no symbolic link and crossing no mount")
	cmd.Flags().BoolVarP(&r.noDereference, "no-dereference", "P", false, "act on a symbolic link itself, not on what it leads to")
}

func (r *reach) follows() bool { return !r.recursive && !r.noDereference }

func newLabelSetCommand() *cobra.Command {
	var r reach
	cmd := &cobra.Command{
		Use:   "set [-R] LABEL PATH...",
		Short: "Give files a label",
		Long: `Give every PATH the label, or, if one of them cannot take it, none of them.

Needs the privilege chmac, and High integrity to change integrity or flags.`,
		Example: "  macagent label set -R 2:0:0x1 /srv/tanks\n  macagent label set 3:0:-1:ccnr /srv/shared",
		Args:    cobra.MinimumNArgs(2),
		RunE:    func(cmd *cobra.Command, args []string) error { return setLabel(cmd, r, args[0], args[1:]) },
	}
	r.addFlags(cmd)
	return cmd
}

func newLabelClearCommand() *cobra.Command {
	var r reach
	cmd := &cobra.Command{
		Use:   "clear [-R] PATH...",
		Short: "Give files the label 0:0:0",
		Args:  cobra.MinimumNArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return setLabel(cmd, r, "0:0:0", args) },
	}
	r.addFlags(cmd)
	return cmd
}

func setLabel(cmd *cobra.Command, r reach, label string, paths []string) error {
	bar := &progressBar{}
	if r.recursive {
		bar = newProgressBar(cmd.ErrOrStderr())
	}
	err := streamFromHere(cmd.Context(), control.Request{
		Op:    api.OpLabelSet,
		Args:  api.SetLabel{Label: control.Name(label), First: control.Name(paths[0]), Recursive: r.recursive, Follow: r.follows()},
		Input: control.Input(toNames(paths[1:])),
	}, func(news api.Progress) error {
		bar.report(cmd, news)
		return nil
	})
	if err != nil {
		bar.erase()
		return err
	}
	bar.finish()
	return nil
}

func (b *progressBar) report(cmd *cobra.Command, news api.Progress) {
	if news.Warning == "" {
		b.advance(news.Objects)
		return
	}
	b.erase()
	complain(cmd, "warning: "+news.Warning)
}

func newLabelGetCommand() *cobra.Command {
	var r reach
	var s style
	var uncertain bool
	cmd := &cobra.Command{
		Use:   "get [-R] [-n] PATH...",
		Short: "Show the labels of files",
		Long: `Print the label, a tab and the path, one object a line.

Without the privilege chmac, only what stat could reach is shown.`,
		Args: cobra.MinimumNArgs(1),
		RunE: printing(func(cmd *cobra.Command, paths []string, p printer) error {
			args := api.Lookup{Recursive: r.recursive, Follow: r.follows(), Uncertain: uncertain}
			return lookUp(cmd, api.OpLabelGet, args, paths, func(e api.Entry) {
				if s.json {
					p.json(struct {
						pathJSON
						*api.Label
					}{newPathJSON(e.Path), e.Label})
				} else {
					p.printf("%s\t%s\n", e.Label.Show(s.numeric), e.Path)
				}
			})
		}),
	}
	r.addFlags(cmd)
	s.addFlags(cmd)
	cmd.Flags().BoolVar(&uncertain, "uncertain", false, "show only labels that may have erred upward after a crash")
	return cmd
}
