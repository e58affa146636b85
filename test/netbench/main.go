// Command netbench counts the instructions that labels add to network traffic, in a throwaway
// guest that runs data/measure.sh. docs/network.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"macagent/test/vm"
)

// releasedCommit has no labels on packets.
const releasedCommit = "3e7cd3a"

var workloads = []string{"udp", "tcp", "segments"}

// A row compares one of the script's columns with another.
var rows = []struct {
	title, column, against string
	target                 float64
}{
	{"No macagent", "none", "", 0},
	{"Earlier macagent, nothing classified", "before-idle", "none", 0},
	{"No peers, nothing classified", "idle", "before-idle", 1.01},
	{"Earlier macagent, unclassified traffic", "before", "none", 0},
	{"No peers, unclassified traffic", "no-peers", "before", 1.01},
	{"Unclassified, to a peer", "unclassified", "no-peers", 0},
	{"Labelled, gost", "gost", "unclassified", 1.15},
	{"Labelled, gost", "gost", "no-peers", 1.15},
	{"Labelled, cipso", "cipso", "unclassified", 1.15},
	{"Labelled, cipso", "cipso", "no-peers", 1.15},
}

func main() {
	kernel := flag.String("kernel", string(vm.Selected()), "guest kernel")
	before := flag.String("before", releasedCommit, "the earlier `commit` to compare with")
	flag.Parse()
	if err := run(vm.Kernel(*kernel), *before); err != nil {
		fmt.Fprintln(os.Stderr, "netbench:", err)
		os.Exit(1)
	}
}

func run(kernel vm.Kernel, before string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "macagent-before-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	build := exec.Command("bash", "-euo", "pipefail", "-c",
		`git archive --end-of-options "$0" | tar -x -C "$1"; cd "$1"; go build -ldflags='-s -w' ./cmd/macagent`, before, dir)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+kernel.Arch())
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build commit %s, which needs a clone with the history: %w\n%s", before, err, out)
	}
	files := map[string]string{"/before/macagent": filepath.Join(dir, "macagent")}
	for _, name := range []string{"measure.sh", "worker.c", "offload.c"} {
		files["/bench/"+name] = "test/netbench/data/" + name
	}
	fmt.Printf("Booting %s\n", kernel)
	output, err := vm.Run(ctx, vm.Config{
		Kernel: kernel, ICount: true, Cmdline: "nokaslr lsm=bpf nolapic_timer", Files: files,
		Script: "exec bash /bench/measure.sh", Output: os.Stdout, Timeout: time.Hour,
	})
	if err != nil {
		return err
	}
	figures, err := medians(output)
	if err != nil {
		return err
	}
	fmt.Printf("\nLinux %s, instructions for a UDP round trip, a megabyte of TCP, and one that crosses in single segments\n", kernel)
	return report(figures)
}

type figure struct{ column, workload string }

func medians(output string) (map[figure]float64, error) {
	figures := map[figure]float64{}
	for line := range strings.Lines(output) {
		words := strings.Fields(line)
		if len(words) < 4 || words[0] != "result" {
			continue
		}
		var samples []float64
		for _, word := range words[3:] {
			sample, err := strconv.ParseFloat(word, 64)
			if err != nil {
				return nil, err
			}
			samples = append(samples, sample)
		}
		slices.Sort(samples)
		figures[figure{words[1], words[2]}] = samples[len(samples)/2]
	}
	return figures, nil
}

func report(figures map[figure]float64) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\tcolumn\tagainst\t%s\n", strings.Join(workloads, "\t"))
	for _, row := range rows {
		fmt.Fprintf(table, "%s\t%s\t%s", row.title, row.column, row.against)
		for _, workload := range workloads {
			cost, found := figures[figure{row.column, workload}]
			if !found {
				return errors.New("the guest did not measure " + row.column + " " + workload)
			}
			fmt.Fprintf(table, "\t%.0f", cost)
			if base := figures[figure{row.against, workload}]; base != 0 {
				fmt.Fprintf(table, " x%.3f", cost/base)
				if row.target != 0 && cost/base > row.target {
					fmt.Fprintf(table, " over %.2f", row.target)
				}
			}
		}
		fmt.Fprintln(table)
	}
	return table.Flush()
}
