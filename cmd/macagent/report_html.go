package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/page"
	"macagent/internal/events/query"
	"macagent/internal/labels"
)

// fillCommand is the hidden command that writes a page at the page's own label.
const fillCommand = "report-fill"

func init() { register(newFillCommand) }

// writePage labels the file while it is empty, so that it is never lower than what it holds.
func writePage(cmd *cobra.Command, p printer, path string, report query.Report) (err error) {
	if report.Summary == nil {
		return errors.New("the running agent is older than this command: restart it")
	}
	earlier, err := createPage(cmd, path, report.Limited)
	if err != nil {
		return err
	}
	labelled := false
	defer func() {
		if err != nil && earlier == nil && !labelled {
			_ = os.Remove(path) // it is empty
		}
	}()
	// Anyone else's new file has their own classification, which covers all that they are shown.
	if !report.Limited {
		label, err := pageLabel(cmd, report.Summary.Classification, earlier)
		if err == nil {
			err = streamFromHere(cmd.Context(), control.Request{
				Op: api.OpLabelSet, Input: control.Input([]control.Name(nil)),
				// By now the path may lead to another file, if its directory is someone else's.
				Args: api.SetLabel{First: control.Name(path), Label: control.Name(label.String()), RefuseLowering: true},
			}, func(api.Progress) error { return nil })
		}
		if err != nil {
			return err
		}
		labelled = true
	}
	label, err := labelOf(cmd, path)
	if err != nil {
		return err
	}
	var html bytes.Buffer
	if err := (page.Page{Report: report, Made: time.Now(), Label: printable(label.Text), Filter: filterFlags(cmd)}).Write(&html); err != nil {
		return err
	}
	if report.Limited || label.Numeric.Classification == (labels.Classification{}) {
		err = fill(path, &html)
	} else {
		err = fillAt(label.Numeric, path, &html)
	}
	if err == nil {
		p.printf("wrote %s at %s\n", control.Name(path), printable(label.Text))
	}
	return err
}

// createPage makes an empty file in place of any that was there. A classified
// page from an earlier run cannot be removed from below; its label is returned.
func createPage(cmd *cobra.Command, path string, limited bool) (earlier *labels.Label, err error) {
	// The agent is asked first, since a refused stat would be a denial in the next report.
	if old, err := labelOf(cmd, path); err == nil && !limited && old.Numeric.Classification != (labels.Classification{}) {
		if old.Numeric.Integrity == 0 || old.Numeric.Flags != 0 {
			return nil, fmt.Errorf("%s is classified, and is no earlier page: choose another name", control.Name(path))
		}
		return &old.Numeric, fillAt(old.Numeric, path, strings.NewReader(""))
	}
	switch info, err := os.Lstat(path); {
	case err == nil && !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", control.Name(path))
	case err == nil:
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	return nil, file.Close()
}

// pageLabel is High, so that no confined process can edit the page. One with
// nothing classified still shows every user's acts, and like the log is for High alone.
func pageLabel(cmd *cobra.Command, shown labels.Classification, earlier *labels.Label) (labels.Label, error) {
	status, err := askPromptly[api.Status](cmd.Context(), control.Request{Op: api.OpStatus})
	label := labels.Label{Classification: shown, Integrity: status.MaxIntegrity}
	if earlier != nil {
		label.Classification = shown.Join(earlier.Classification)
	}
	if label.Classification == (labels.Classification{}) {
		label.Flags = labels.SSI
	}
	return label, err
}

func labelOf(cmd *cobra.Command, path string) (label api.Label, err error) {
	err = streamFromHere(cmd.Context(), control.Request{Op: api.OpLabelGet, Args: api.Lookup{Paths: toNames([]string{path})}}, func(e api.Entry) error {
		if e.Label == nil {
			return fmt.Errorf("%s: %s", e.Path, e.Error)
		}
		label = *e.Label
		return nil
	})
	return label, err
}

// filterFlags repeats the flags that chose the events.
func filterFlags(cmd *cobra.Command) string {
	var words []string
	for _, name := range []string{"label", "rule", "path", "user", "since", "until"} {
		if f := cmd.Flag(name); f.Changed {
			words = append(words, "--"+name, printable(strings.Trim(f.Value.String(), "[]")))
		}
	}
	return strings.Join(words, " ")
}

func fillAt(label labels.Label, path string, text io.Reader) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	var complaint strings.Builder
	child := exec.Command(self, "exec", "--label", label.String(), "--", self, fillCommand, path)
	child.Stdin, child.Stderr = text, &complaint
	if err := child.Run(); err != nil {
		return fmt.Errorf("cannot write the page at %s: %s (%w)", label, strings.TrimSpace(strings.TrimPrefix(complaint.String(), "macagent: ")), err)
	}
	return nil
}

// fill writes only to a file such as createPage makes, and over nothing but a page.
func fill(path string, text io.Reader) error {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFREG || int(stat.Uid) != os.Geteuid() || stat.Size > 0 && !page.IsPage(file) {
		return fmt.Errorf("%s is no earlier page of this user: choose another name", control.Name(path))
	}
	if err := file.Truncate(0); err != nil {
		return err
	}
	_, err = io.Copy(file, text)
	return errors.Join(err, file.Sync())
}

func newFillCommand() *cobra.Command {
	return &cobra.Command{
		Use:                fillCommand,
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.ExactArgs(1),
		RunE:               func(cmd *cobra.Command, args []string) error { return fill(args[0], cmd.InOrStdin()) },
	}
}
