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
	lsm     string
	cpus    int
	tests   bool
	noAgent bool
	resume  bool
	fresh   bool
}

func main() {
	var o options
	flag.StringVar(&o.kernel, "kernel", string(vm.Selected()), "guest kernel, or `all` for guest and boot")
	flag.StringVar(&o.run, "run", "", "run only the tests that match this `regexp`")
	flag.StringVar(&o.cmdline, "cmdline", "", "more kernel `parameters`")
	flag.StringVar(&o.lsm, "lsm", "", "run guest tests or a script beside this `LSM` of "+lsmDir)
	flag.IntVar(&o.cpus, "cpus", 1, "guest CPUs")
	flag.BoolVar(&o.tests, "tests", false, "give a script the guest test binary")
	flag.BoolVar(&o.noAgent, "no-agent", false, "do not build macagent for a script")
	flag.BoolVar(&o.resume, "resume", false, "leave out the suites that have passed on this tree")
	flag.BoolVar(&o.fresh, "fresh", false, "with -resume, first forget which those are")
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
		return o.runSuites(ctx, o.everything(flag.Args()[1:]))
	case "guest":
		return o.runSuites(ctx, o.onKernels(o.guestSuite))
	case "boot":
		return o.runSuites(ctx, o.onKernels(o.bootSuite))
	case "script":
		return o.script(ctx, flag.Arg(1))
	case "demo":
		return o.demo(ctx)
	case "shell":
		return o.shell(ctx)
	}
	return errors.New(usage)
}

func (o options) runSuites(ctx context.Context, suites []suite) (err error) {
	r := run{output: os.Stdout}
	if o.resume {
		settings := fmt.Sprintf("%q %q %q %d %v %q", o.run, o.cmdline, o.lsm, o.cpus, vm.Full(), os.Getenv("MACAGENT_KVM"))
		if r.ledger, err = openLedger(".", settings); err == nil && o.fresh {
			err = r.ledger.forget()
		}
		if err != nil {
			return err
		}
	}
	if r.logs, err = newLogDir("build/logs"); err != nil {
		return err
	}
	return r.all(ctx, suites)
}

func (o options) config(kernel vm.Kernel) vm.Config {
	return vm.Config{Kernel: kernel, Cmdline: o.cmdline, CPUs: o.cpus, Tests: o.tests, NoAgent: o.noAgent}
}
