package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"macagent/test/vm"
)

const (
	parallelSuites = 2
	logsLast       = 7 * 24 * time.Hour
)

var errTestsFailed = errors.New("tests failed")

// A run is one pass over some suites.
type run struct {
	output io.Writer
	logs   string
	ledger *ledger

	mu    sync.Mutex // for output and total
	total tally
}

// newLogDir makes a directory for this run alone, and points parent/latest at it.
func newLogDir(parent string) (string, error) {
	if err := errors.Join(os.MkdirAll(parent, 0o755), vm.Prune(parent, logsLast)); err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(parent, time.Now().Format("20060102-150405-"))
	if err != nil {
		return "", err
	}
	if err := errors.Join(os.Chmod(dir, 0o755), os.Symlink(filepath.Base(dir), dir+".link")); err != nil {
		return "", err
	}
	return dir, os.Rename(dir+".link", filepath.Join(parent, "latest"))
}

// all prints a lone suite's output as it comes, and of several only those that fail.
func (r *run) all(ctx context.Context, suites []suite) error {
	var running sync.WaitGroup
	slots := make(chan struct{}, parallelSuites)
	stream := len(suites) == 1
	if !stream {
		fmt.Fprintf(r.output, "%d suites; their logs go to %s\n", len(suites), r.logs)
	}
	var due []suite
	for _, s := range suites {
		if passed := r.ledger.recall(s.name); passed > 0 {
			r.add(s, tally{passed: passed}, "in an earlier run on this tree")
		} else {
			due = append(due, s)
		}
	}
	for _, s := range due {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			r.one(ctx, s, stream)
		})
	}
	running.Wait()
	for _, failure := range r.total.failures {
		fmt.Fprintln(r.output, failure)
	}
	fmt.Fprintf(r.output, "%d passed, %d failed\n", r.total.passed, len(r.total.failures))
	if len(r.total.failures) > 0 {
		return errTestsFailed
	}
	return nil
}

func (r *run) one(ctx context.Context, s suite, stream bool) {
	start := time.Now()
	output, err := r.logged(ctx, s, stream)
	t := count(output, err)

	r.mu.Lock()
	defer r.mu.Unlock()
	if len(t.failures) > 0 && !stream && ctx.Err() == nil {
		fmt.Fprint(r.output, output)
	}
	if err != nil {
		fmt.Fprintf(r.output, "%s: %v\n", s.name, err)
	}
	r.add(s, t, fmt.Sprint("in ", time.Since(start).Round(time.Second)))
	if err := r.ledger.record(s.name, t); err != nil {
		fmt.Fprintf(r.output, "%s will run again next time: %v\n", s.name, err)
	}
}

func (r *run) add(s suite, t tally, when string) {
	fmt.Fprintf(r.output, "%-24s %4d ok, %d not, %s\n", s.name, t.passed, len(t.failures), when)
	r.total.passed += t.passed
	for _, failure := range t.failures {
		r.total.failures = append(r.total.failures, s.name+": "+failure)
	}
}

func (r *run) logged(ctx context.Context, s suite, stream bool) (string, error) {
	if ctx.Err() != nil {
		return "", errors.New("interrupted before it began")
	}
	log, err := os.Create(filepath.Join(r.logs, s.name+".log"))
	if err != nil {
		return "", err
	}
	var output bytes.Buffer
	writers := []io.Writer{&output, log}
	if stream {
		writers = append(writers, r.output)
	}
	err = s.run(ctx, io.MultiWriter(writers...))
	return output.String(), errors.Join(err, ctx.Err(), log.Close())
}
