// Command macagent enforces mandatory access control with the kernel's BPF LSM,
// and manages the labels that it enforces.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"macagent/internal/control"
)

// version is set when a release is linked.
var version = "dev"

const (
	exitFailed = 1
	exitUsage  = 2
)

// exitError ends the program with a status of its own. With a nil err, the
// command has already said all there is to say.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

var errReported = exitError{code: exitFailed}

func usageError(err error) error { return exitError{exitUsage, err} }

var commands []func() *cobra.Command

// register adds a top-level command. Each file calls it for its own, from init.
func register(command ...func() *cobra.Command) { commands = append(commands, command...) }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "macagent",
		Short: "Mandatory access control by levels, categories and integrity",
		Long: `macagent enforces mandatory access control with the kernel's BPF LSM.

A label is level:integrity:categories[:flags], in numbers or names, such as
2:0:0x3 or Secret:Low:Tanks. Trailing fields may be left out, and empty ones are 0.`,
		Version:       version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}

func main() { os.Exit(execute(newRootCommand())) }

// execute runs the command line and returns the exit status.
func execute(root *cobra.Command) int {
	// Whatever fails before a command's own code has begun is bad usage.
	begun := false
	noteBeginning(root, &begun)
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	exit, explicit := errors.AsType[exitError](err)
	switch {
	case explicit && exit.err == nil:
		return exit.code
	case !explicit && begun:
		exit.code = exitFailed
	case !explicit:
		exit.code = exitUsage
	}
	if errors.Is(err, control.ErrNoAgent) {
		err = fmt.Errorf("%w; start it with `systemctl start macagent` or `macagent run`", err)
	}
	complain(cmd, err)
	if exit.code == exitUsage {
		cmd.PrintErrf("See '%s --help'.\n", cmd.CommandPath())
	}
	return exit.code
}

func noteBeginning(cmd *cobra.Command, begun *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*begun = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteBeginning(sub, begun)
	}
}
