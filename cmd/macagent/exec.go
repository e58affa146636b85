package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// The statuses of env(1).
const (
	exitCannotLaunch = 125
	exitCannotRun    = 126
	exitNotFound     = 127
)

// secondStage is the hidden command that exec runs first. A label takes effect
// at an execve, and the real command may be one that only that label can find.
const secondStage = "exec-labelled"

const defaultPath = "/usr/local/bin:/usr/bin:/bin"

func init() { register(newExecCommand, newSecondStageCommand) }

// subjectFlags are a label and privileges from the command line.
type subjectFlags struct {
	label      string
	privileges []string
}

func (f *subjectFlags) add(cmd *cobra.Command, labelFlag string) {
	cmd.Flags().StringVar(&f.label, labelFlag, "", "the process's `LABEL` (required)")
	cmd.Flags().StringSliceVar(&f.privileges, "priv", nil, "the process's `PRIVILEGES`, of "+labels.AllPrivileges.String())
	_ = cmd.MarkFlagRequired(labelFlag) // it exists
}

func (f *subjectFlags) text() (api.SubjectText, error) {
	privileges, err := labels.ParsePrivileges(strings.Join(f.privileges, ","))
	return api.SubjectText{Label: control.Name(f.label), Privileges: privileges}, err
}

func newExecCommand() *cobra.Command {
	var subject subjectFlags
	var user string
	cmd := &cobra.Command{
		Use:   "exec --label LABEL [--priv P,P] [--user USER] -- COMMAND...",
		Short: "Run a command at a label",
		Long: `Run a command at a label, with only the privileges given. Needs the privilege setmac.

The exit status is the command's, or 125 if it could not be given the label,
126 if it could not be run, and 127 if it was not found.`,
		Example: "  macagent exec --label 2:0:0x1 --user alice -- cat /srv/tanks/plan.txt",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, argv []string) error {
			return exitError{exitCannotLaunch, launch(cmd, subject, user, argv)}
		},
	}
	cmd.Flags().SetInterspersed(false)
	subject.add(cmd, "label")
	cmd.Flags().StringVar(&user, "user", "", "run as this `USER`, given by name or uid")
	return cmd
}

// launch returns only if it fails.
func launch(cmd *cobra.Command, subject subjectFlags, user string, argv []string) error {
	text, err := subject.text()
	if err != nil {
		return err
	}
	var as *account
	if cmd.Flags().Changed("user") {
		if as, err = findAccount(user); err != nil {
			return err
		}
	}
	args := api.Launch{SubjectText: text, Command: control.Name(argv[0])}
	word, err := askPromptly[uint32](cmd.Context(), control.Request{Op: api.OpLaunch, Args: args})
	if err != nil {
		return err
	}
	runtime.LockOSThread() // the next label belongs to a thread
	// Before the change of user, which takes the system subject's setmac away.
	if err := maps.LabelNextExec(word); err != nil {
		return fmt.Errorf("the kernel refused the label: %w", err)
	}
	if as != nil {
		if err := as.become(); err != nil {
			return err
		}
	}
	err = syscall.Exec("/proc/self/exe", slices.Concat([]string{os.Args[0], secondStage}, argv), os.Environ())
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("cannot take the label, as happens while a process is traced: %w", err)
	}
	return fmt.Errorf("cannot run /proc/self/exe at the new label: %w", err)
}

func newSecondStageCommand() *cobra.Command {
	return &cobra.Command{
		Use:                secondStage,
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, argv []string) error {
			err, code := execSearching(argv), exitCannotRun
			if errors.Is(err, unix.ENOENT) {
				code = exitNotFound
			}
			return exitError{code, fmt.Errorf("%s: %w", control.Name(argv[0]), err)}
		},
	}
}

// execSearching is execvp(3). exec.LookPath would probe with stat, and report a
// command that the label may not run as missing.
func execSearching(argv []string) error {
	if argv[0] == "" || strings.Contains(argv[0], "/") {
		return execFile(argv[0], argv)
	}
	path, set := os.LookupEnv("PATH")
	if !set {
		path = defaultPath
	}
	var outcome error = unix.ENOENT
	for dir := range strings.SplitSeq(path, ":") {
		switch err := execFile(filepath.Clean(dir)+"/"+argv[0], argv); {
		case errors.Is(err, unix.EACCES):
			outcome = err
		case !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR):
			return err
		}
	}
	return outcome
}

func execFile(file string, argv []string) error {
	err := syscall.Exec(file, argv, os.Environ())
	if errors.Is(err, unix.ENOEXEC) { // a script with no #! line
		return syscall.Exec("/bin/sh", slices.Concat([]string{"sh", "--", file}, argv[1:]), os.Environ())
	}
	return err
}
