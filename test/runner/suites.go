package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"macagent/test/vm"
)

// blankDisks is how many scratch disks the guest tests get, as /dev/disk/blank0 and so on.
const blankDisks = 4

// kernelBound picks the guest tests that between them use every hook and every kernel structure
// that the programs read. `make test` has time for no more on the other kernels.
const kernelBound = "^Test(Channels|KernelModelAndExplainAgreeWithSix|Descendants|NewObjects|AnUnnamedFile|" +
	"RelabelReaches|BtrfsSubvolumes|LabelsHoldThroughAnOverlay|VFAT|FUSE|LabelsOnTheWire|ThisKernel)"

// A suite writes its results in the format of `go test -v`.
type suite struct {
	name string
	run  func(ctx context.Context, output io.Writer) error
}

func timeout() time.Duration {
	if vm.Full() {
		return 4 * time.Hour
	}
	return 30 * time.Minute
}

// everything lists the suites of `make test`, the longest first, with one for each more
// make target.
func (o options) everything(targets []string) []suite {
	o.kernel = "all"
	var suites []suite
	for _, target := range append(targets, "lint") {
		suites = append(suites, step(target, "make", "--no-print-directory", target))
	}
	for _, trial := range vm.Matrix() {
		if trial.Whole {
			suites = append(suites, o.guestSuite(trial.Kernel), o.bootSuite(trial.Kernel))
			continue
		}
		quick := o
		quick.run = cmp.Or(o.run, kernelBound)
		suites = append(suites, quick.guestSuite(trial.Kernel))
	}
	if vm.Full() {
		for _, name := range otherLSMs() {
			beside := o
			beside.lsm = name
			suites = append(suites, beside.guestSuite(vm.Supported[0]))
		}
	}
	return append(suites,
		suite{"unit", func(ctx context.Context, output io.Writer) error {
			return o.goTest(ctx, output, vm.Selected(), "-tags", vm.Tags(""), "./...")
		}},
		step("demo", "/proc/self/exe", "demo"))
}

func (o options) onKernels(newSuite func(vm.Kernel) suite) []suite {
	if o.kernel != "all" {
		return []suite{newSuite(vm.Kernel(o.kernel))}
	}
	var suites []suite
	for _, kernel := range vm.Supported {
		suites = append(suites, newSuite(kernel))
	}
	return suites
}

// guestSuite runs the tests of test/guest inside one guest.
func (o options) guestSuite(kernel vm.Kernel) suite {
	return suite{strings.TrimSuffix("guest-"+string(kernel)+"-"+o.lsm, "-"), func(ctx context.Context, output io.Writer) error {
		config := o.config(kernel)
		config.Tests, config.Output, config.MemoryMB = true, output, 2048
		// The tests time out first, so that their stacks are printed.
		config.Timeout = timeout() + 5*time.Minute
		config.Script = fmt.Sprintf("exec %s -test.v -test.timeout=%v -test.run=%s",
			vm.TestsPath, timeout(), vm.Quote(o.run))
		return o.runWithDisks(ctx, config)
	}}
}

// bootSuite runs the tests of test/boot, which boot their own guests. A run on all kernels
// leaves those whose name ends in Once to the first.
func (o options) bootSuite(kernel vm.Kernel) suite {
	skip := ""
	if o.kernel == "all" && kernel != vm.Supported[0] {
		skip = "Once$"
	}
	return suite{"boot-" + string(kernel), func(ctx context.Context, output io.Writer) error {
		return o.goTest(ctx, output, kernel, "-tags", vm.Tags("boot"), "-parallel=1", "-skip", skip, "./test/boot")
	}}
}

// step makes a suite of one test out of a command.
func step(name string, command ...string) suite {
	return suite{name, func(ctx context.Context, output io.Writer) error {
		cmd := exec.CommandContext(ctx, command[0], command[1:]...)
		cmd.Stdout, cmd.Stderr = output, output
		if err := cmd.Run(); err != nil {
			return err
		}
		_, err := fmt.Fprintf(output, "--- PASS: %s\n", name)
		return err
	}}
}

func (o options) goTest(ctx context.Context, output io.Writer, kernel vm.Kernel, args ...string) error {
	args = append([]string{
		"test", "-v", "-count=1", "-vet=off", "-timeout", timeout().String(), "-run", o.run,
	}, args...)
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env = append(os.Environ(), "MACAGENT_KERNEL="+string(kernel))
	cmd.Stdout, cmd.Stderr = output, output
	return cmd.Run()
}

func (o options) runWithDisks(ctx context.Context, config vm.Config) (err error) {
	if o.lsm != "" {
		if config, err = besideLSM(config, o.lsm); err != nil {
			return err
		}
	}
	dir, err := os.MkdirTemp("", "macagent-disks-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	for i := range blankDisks {
		disk, err := vm.NewDisk(dir, fmt.Sprint("blank", i), 512)
		if err != nil {
			return err
		}
		config.Disks = append(config.Disks, disk)
	}
	_, err = vm.Run(ctx, config)
	return err
}
