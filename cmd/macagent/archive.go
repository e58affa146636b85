package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/resolve"
)

func init() { register(newArchiveCommand) }

func newArchiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "archive",
		Short: "Save and restore files with their labels",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageError(errors.New("archive needs one of create and extract"))
		},
	}
	cmd.AddCommand(newArchiveCreateCommand(), newArchiveExtractCommand())
	return cmd
}

func newArchiveCreateCommand() *cobra.Command {
	var args api.Archive
	cmd := &cobra.Command{
		Use:   "create FILE [-C DIR] PATH...",
		Short: "Write files and their labels to a tar archive",
		Long: `Write each PATH and all below it to a pax archive, following no symbolic link and crossing no mount.

FILE is labelled at least as high as all that it holds. Standard output, written "-", cannot be
labelled, so it takes only what is no higher than it is. Needs the privilege chmac.`,
		Example: "  macagent archive create /backup/data.tar /srv/data",
		Args:    cobra.MinimumNArgs(2),
		RunE: printing(func(cmd *cobra.Command, words []string, p printer) error {
			args.File = control.Name(words[0])
			stream, err := openStream(cmd, words[0], os.Stdout, os.O_WRONLY)
			if err != nil {
				return err
			}
			request := control.Request{Op: api.OpArchiveCreate, Input: control.Input(toNames(words[1:]))}
			if request.Args = &args; stream == nil {
				return follow(cmd, request, p, style{})
			}
			from, to, err := os.Pipe()
			if err != nil {
				return err
			}
			copied := make(chan error, 1)
			go func() {
				_, err := io.Copy(stream, from)
				copied <- errors.Join(err, from.Close())
			}()
			args.Stream, request.Files = true, []int{int(to.Fd()), int(stream.Fd())}
			err = errors.Join(follow(cmd, request, p, style{}), to.Close())
			return cmp.Or(<-copied, err)
		}),
	}
	cmd.Flags().StringVarP((*string)(&args.From), "directory", "C", "", "look for the PATHs in `DIR`, which may be one that this process cannot enter")
	return cmd
}

func newArchiveExtractCommand() *cobra.Command {
	var args api.Archive
	var s style
	cmd := &cobra.Command{
		Use:   "extract FILE --to DIR [MEMBER...]",
		Short: "Restore files and their labels from a tar archive",
		Long: `Restore the MEMBERs of FILE, or all of it, under DIR. "-" is standard input.

Each object has its label from the moment it exists, and nothing that is there already is lowered.
Labels come from "macagent archive create", or from Astra's security.PDPL attributes in any tar
file. Needs the privilege chmac.`,
		Example: "  macagent archive extract /backup/data.tar --to / srv/data/tanks\n  macagent archive extract --check /backup/data.tar",
		Args:    cobra.MinimumNArgs(1),
		RunE: printing(func(cmd *cobra.Command, words []string, p printer) error {
			if args.To == "" && !args.Check {
				return usageError(errors.New("extract needs --to DIR, or --check"))
			}
			args.File = control.Name(words[0])
			stream, err := openStream(cmd, words[0], os.Stdin, os.O_RDONLY)
			if err != nil {
				return err
			}
			request := control.Request{Op: api.OpArchiveExtract, Input: control.Input(toNames(words[1:]))}
			if request.Args = &args; stream == nil {
				return follow(cmd, request, p, s)
			}
			from, to, err := os.Pipe()
			if err != nil {
				return err
			}
			defer from.Close()
			unread := make(chan error, 1)
			go func() {
				_, err := io.Copy(to, stream)
				unread <- err
				_ = to.Close() // a pipe
			}()
			args.Stream, request.Files = true, []int{int(from.Fd())}
			if err = follow(cmd, request, p, s); err != nil && len(unread) > 0 {
				err = cmp.Or(<-unread, err)
			}
			return err
		}),
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&args.To), "to", "", "restore under `DIR`, which must exist")
	flags.BoolVar(&args.Check, "check", false, "read all of the archive, list its members with their labels, and write nothing")
	flags.BoolVar(&args.Trust, "trust", false, "accept labels below the archive's own, though the archive lacks High integrity")
	flags.BoolVar(&args.IgnoreNames, "ignore-names", false, "keep the numbers of labels whose names differ on this host")
	flags.BoolVar(&args.NumericOwners, "numeric-owner", false, "restore owners and ACLs by number, not by name")
	s.addFlags(cmd)
	return cmd
}

// openStream returns nil for a file, which the agent opens itself. A pipe or a
// device is opened here, under the kernel's own checks.
func openStream(cmd *cobra.Command, name string, standard *os.File, flag int) (stream *os.File, err error) {
	if stream = standard; name != "-" {
		// A stat of our own would be denied, and reported, for every classified archive.
		special := false
		err := lookUpAll(cmd, api.OpList, api.Lookup{Directory: true, Follow: true}, []string{name}, func(e api.Entry) {
			special = e.Error == resolve.ErrProcessLink.Error() ||
				e.Stat != nil && e.Stat.Mode&unix.S_IFMT != unix.S_IFREG && e.Stat.Mode&unix.S_IFMT != unix.S_IFDIR
		})
		if err != nil || !special {
			return nil, err
		}
		if stream, err = os.OpenFile(name, flag, 0); err != nil {
			return nil, err
		}
	}
	if term.IsTerminal(int(stream.Fd())) {
		return nil, usageError(fmt.Errorf("an archive is binary, and %s is a terminal", control.Name(name)))
	}
	return stream, nil
}

// follow makes a request and shows the agent's notices.
func follow(cmd *cobra.Command, request control.Request, p printer, s style) error {
	bar, listing := newProgressBar(cmd.ErrOrStderr()), false
	err := streamFromHere(cmd.Context(), request, func(news api.Notice) error {
		switch {
		case news.Failure != "":
			bar.erase()
			complain(cmd, news.Failure)
		case news.Member != nil || news.Difference != nil:
			bar.erase()
			listing = true
			printNotice(p, s, news)
		case news.Warning != "" || !listing:
			bar.report(cmd, news.Progress)
		}
		return nil
	})
	if err != nil || listing {
		bar.erase()
	} else {
		bar.finish()
	}
	return err
}

func printNotice(p printer, s style, news api.Notice) {
	switch e := news.Member; {
	case e == nil:
		printDifference(p, s, *news.Difference)
	case s.json:
		p.json(struct {
			pathJSON
			*api.Label
		}{newPathJSON(e.Path), e.Label})
	default:
		p.printf("%s\t%s\n", e.Label.Show(s.numeric), e.Path)
	}
}
