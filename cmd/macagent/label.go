package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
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

// relabel holds the flags of the commands that change labels.
type relabel struct {
	reach
	keep                  []string
	check, refuseLowering bool
}

func (r *relabel) addFlags(cmd *cobra.Command) {
	r.reach.addFlags(cmd)
	cmd.Flags().BoolVar(&r.check, "check", false, "list what would be lowered and change nothing")
	addRefuseLowering(cmd, &r.refuseLowering)
}

func addRefuseLowering(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "refuse-lowering", false, "fail and change nothing if any label would be lowered")
}

func newLabelSetCommand() *cobra.Command {
	var r relabel
	cmd := &cobra.Command{
		Use:   "set [-R] [--keep PART,...] [--check] LABEL PATH...",
		Short: "Give files a label",
		Long: `Give every PATH the label, or, if one of them cannot take it, none of them.

Needs the privilege chmac, and High integrity to change integrity or flags.
A change that lowers a label is made, with a warning, unless --refuse-lowering is given.`,
		Example: "  macagent label set -R 2:0:0x1 /srv/tanks\n  macagent label set 3:0:-1:ccnr /srv/shared\n" +
			"  macagent label set -R --keep classification,flags 0:High /opt/app",
		Args: cobra.MinimumNArgs(2),
		RunE: printing(func(cmd *cobra.Command, args []string, p printer) error {
			return setLabel(cmd, p, r, args[0], args[1:])
		}),
	}
	r.addFlags(cmd)
	cmd.Flags().StringSliceVar(&r.keep, "keep", nil, "leave each object this `PART` of its label: classification, integrity, flags, or one flag")
	return cmd
}

func newLabelClearCommand() *cobra.Command {
	var r relabel
	cmd := &cobra.Command{
		Use:   "clear [-R] PATH...",
		Short: "Give files the label 0:0:0",
		Args:  cobra.MinimumNArgs(1),
		RunE:  printing(func(cmd *cobra.Command, args []string, p printer) error { return setLabel(cmd, p, r, "0:0:0", args) }),
	}
	r.addFlags(cmd)
	return cmd
}

func setLabel(cmd *cobra.Command, p printer, r relabel, label string, paths []string) error {
	keep, err := labels.ParseKeep(strings.Join(r.keep, ","))
	if err == nil && cmd.Flags().Changed("keep") && keep == (labels.Keep{}) {
		err = errors.New("it names no part of a label")
	}
	if err != nil {
		return usageError(fmt.Errorf("--keep: %w", err))
	}
	request := control.Request{Op: api.OpLabelSet, Input: control.Input(toNames(paths[1:])), Args: api.SetLabel{
		Label: control.Name(label), First: control.Name(paths[0]), Recursive: r.recursive, Follow: r.follows(),
		Keep: keep, Check: r.check, RefuseLowering: r.refuseLowering,
	}}
	if len(r.keep) > 0 || r.check || r.refuseLowering {
		request.Op = api.OpLabelEdit
	}
	bar := &progressBar{}
	if r.recursive && !r.check {
		bar = newProgressBar(cmd.ErrOrStderr())
	}
	err = streamFromHere(cmd.Context(), request, func(news api.Progress) error {
		switch {
		case news.Lowering != nil:
			printLowering(p, *news.Lowering)
		case news.Preview != nil:
			printPreview(p, *news.Preview)
		default:
			bar.report(cmd, news)
		}
		return nil
	})
	if err != nil {
		bar.erase()
		return err
	}
	bar.finish()
	return nil
}

func printLowering(p printer, l api.Lowering) {
	p.printf("! would lower %s: %s -> %s\n", l.Path, l.Old.Text, l.New.Text)
}

func printPreview(p printer, preview api.Preview) {
	p.printf("%d of %s would change, %d would be lowered", preview.Changed, plural(preview.Objects, "object"), preview.Lowered)
	if preview.Lowered > 0 {
		p.printf(", the highest from %s", preview.Highest.Text)
	}
	p.printf("\n")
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
