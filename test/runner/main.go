// Command runner runs macagent's tests, scripts and demo in throwaway guests. The Makefile is
// its front end; docs/testing.md lists the targets.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"macagent/test/vm"
)

const usage = "usage: runner [flags] all [TARGET...] | guest | boot | script FILE | demo | shell"

// options are the command line's flags.
type options struct {
	kernel  string
	run     string
	cmdline string
	cpus    int
	tests   bool
	noAgent bool
}

func main() {
	var o options
	flag.StringVar(&o.kernel, "kernel", string(vm.Selected()), "guest kernel, or `all` for guest and boot")
	flag.StringVar(&o.run, "run", "", "run only the tests that match this `regexp`")
	flag.StringVar(&o.cmdline, "cmdline", "", "more kernel `parameters`")
	flag.IntVar(&o.cpus, "cpus", 1, "guest CPUs")
	flag.BoolVar(&o.tests, "tests", false, "give a script the guest test binary")
	flag.BoolVar(&o.noAgent, "no-agent", false, "do not build macagent for a script")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := o.dispatch(ctx, flag.Arg(0))
	stop()
	if err != nil {
		if !errors.Is(err, errTestsFailed) {
			fmt.Fprintln(os.Stderr, err)
		}
		os.Exit(1)
	}
}

func (o options) dispatch(ctx context.Context, command string) error {
	switch command {
	case "all":
		return runSuites(ctx, o.everything(flag.Args()[1:]))
	case "guest":
		return runSuites(ctx, o.onKernels(o.guestSuite))
	case "boot":
		return runSuites(ctx, o.onKernels(o.bootSuite))
	case "script":
		return o.script(ctx, flag.Arg(1))
	case "demo":
		return o.demo(ctx)
	case "shell":
		return o.shell(ctx)
	}
	return errors.New(usage)
}

func (o options) config(kernel vm.Kernel) vm.Config {
	return vm.Config{Kernel: kernel, Cmdline: o.cmdline, CPUs: o.cpus, Tests: o.tests, NoAgent: o.noAgent}
}
