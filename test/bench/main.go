// Command bench measures what macagent, SELinux and AppArmor add to system calls and whole jobs.
// It boots a throwaway guest for each, where it runs again with -guest. docs/performance.md
// gives the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"macagent/test/vm"
)

const guestPath = "/usr/local/bin/bench"

// options are the command line's flags. An empty list selects everything.
type options struct {
	columns, workloads, caches string
	kvm, profile               bool
}

func main() {
	var o options
	kernel := flag.String("kernel", string(vm.Selected()), "guest kernel, or `all`")
	guest := flag.String("guest", "", "inside a guest: the `system` to measure")
	flag.StringVar(&o.columns, "columns", "", "comma-separated columns to measure")
	flag.StringVar(&o.workloads, "workloads", "", "comma-separated workloads to measure")
	flag.StringVar(&o.caches, "caches", "", "comma-separated states of the caches, and scenes, to measure in")
	flag.BoolVar(&o.kvm, "kvm", false, "measure wall time under KVM instead of counting instructions")
	flag.BoolVar(&o.profile, "profile", false, "also print what each BPF program costs")
	flag.Parse()

	err := o.validate()
	if err == nil && *guest != "" {
		err = o.measureSystem(*guest)
	} else if err == nil {
		err = o.measureKernels(vm.Kernel(*kernel))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func selected(list, name string) bool {
	return list == "" || slices.Contains(strings.Split(list, ","), name)
}

func (o options) wantsColumn(col column) bool { return selected(o.columns, col.name) }

func (o options) validate() error {
	var columnNames, workloadNames []string
	for _, col := range allColumns() {
		columnNames = append(columnNames, col.name)
	}
	for _, load := range workloads {
		workloadNames = append(workloadNames, load.name)
	}
	states := []string{warm, cold}
	for _, s := range scenes {
		states = append(states, s.name)
	}
	return errors.Join(known("column", o.columns, columnNames), known("workload", o.workloads, workloadNames),
		known("cache state or scene", o.caches, states))
}

func known(kind, list string, names []string) error {
	for name := range strings.SplitSeq(list, ",") {
		if list != "" && !slices.Contains(names, name) {
			return fmt.Errorf("unknown %s %q: choose from %s", kind, name, strings.Join(names, ", "))
		}
	}
	return nil
}

func (o options) measureKernels(choice vm.Kernel) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	kernels := slices.DeleteFunc(slices.Clone(vm.Supported), func(k vm.Kernel) bool {
		return choice != "all" && k != choice || o.kvm && k.Arch() != runtime.GOARCH
	})
	if len(kernels) == 0 {
		return fmt.Errorf("cannot measure kernel %q: choose from %v, and with KVM one for %s", choice, vm.Supported, runtime.GOARCH)
	}
	for _, kernel := range kernels {
		if err := o.measureKernel(ctx, kernel); err != nil {
			return err
		}
	}
	return nil
}

func (o options) measureKernel(ctx context.Context, kernel vm.Kernel) error {
	unit := "instructions"
	if o.kvm {
		unit = "nanoseconds"
	}
	var all results
	for _, sys := range systems {
		if !slices.ContainsFunc(sys.columns, o.wantsColumn) {
			continue
		}
		fmt.Printf("Booting %s with lsm=%s for %s\n", kernel, sys.lsm, sys.name)
		fresh, err := o.boot(ctx, kernel, sys)
		if err != nil {
			return fmt.Errorf("%s: %w", sys.name, err)
		}
		all = append(all, fresh...)
	}
	fmt.Printf("\nLinux %s, %s per operation\n", kernel, unit)
	report(all)
	return nil
}

func (o options) boot(ctx context.Context, kernel vm.Kernel, sys system) (results, error) {
	program, err := vm.Build(kernel.Arch(), "bench", "build", "./test/bench")
	if err != nil {
		return nil, err
	}
	// With fewer buckets, what shares one with a sweep's directories differs from boot to boot.
	cmdline := "nokaslr norandmaps dhash_entries=16777216 lsm=" + sys.lsm
	if !o.kvm {
		cmdline += " nolapic_timer" // calibrating it by instruction count takes half of the boot
	}
	guest, err := vm.Boot(ctx, vm.Config{
		Kernel: kernel, ICount: !o.kvm, KVM: o.kvm, NoAgent: sys.name != "macagent",
		Cmdline: cmdline, MemoryMB: 3072,
		Files:   map[string]string{guestPath: program},
		Timeout: 2 * time.Hour,
		Script: fmt.Sprintf("exec %s -guest=%s -columns=%s -workloads=%s -caches=%s -kvm=%t -profile=%t",
			guestPath, sys.name, o.columns, o.workloads, o.caches, o.kvm, o.profile),
	})
	if err != nil {
		return nil, err
	}
	var fresh results
	for line, ok := guest.Next(); ok; line, ok = guest.Next() {
		text, isResult := strings.CutPrefix(line, resultMarker)
		if !isResult {
			fmt.Println(" ", line)
			continue
		}
		var r result
		if err := json.Unmarshal([]byte(text), &r); err != nil {
			return nil, errors.Join(err, guest.PowerCut())
		}
		fmt.Printf("  %s, %s, %s: %s (%s to %s)\n", r.Column, r.Workload, r.Caches,
			number(r.median()), number(slices.Min(r.Samples)), number(slices.Max(r.Samples)))
		fresh = append(fresh, r)
	}
	return fresh, guest.Wait()
}
