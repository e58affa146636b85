package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

const (
	parallelSuites = 2
	logDir         = "build/logs"
)

var errTestsFailed = errors.New("tests failed")

// tally counts top-level tests. A skip, at any depth, is a failure.
type tally struct {
	passed   int
	failures []string
}

// count reads the output of `go test -v`. A suite that broke, or ran nothing, is a failure
// even when no test says so.
func count(output string, suiteErr error) tally {
	var t tally
	for line := range strings.Lines(output) {
		switch trimmed := strings.TrimSpace(line); {
		case strings.HasPrefix(line, "--- PASS: "):
			t.passed++
		case strings.HasPrefix(line, "--- FAIL: "), strings.HasPrefix(trimmed, "--- SKIP: "):
			t.failures = append(t.failures, trimmed)
		}
	}
	switch {
	case len(t.failures) > 0:
	case suiteErr != nil:
		reason, _, _ := strings.Cut(suiteErr.Error(), "\n")
		t.failures = []string{reason}
	case t.passed == 0:
		t.failures = []string{"no test ran"}
	}
	return t
}

// runSuites prints a lone suite's output as it comes, and of several only those that fail.
func runSuites(ctx context.Context, suites []suite) error {
	if err := os.MkdirAll(logDir, 0o755); err != nil {
		return err
	}
	var (
		total   tally
		mu      sync.Mutex
		running sync.WaitGroup
		slots   = make(chan struct{}, parallelSuites)
		stream  = len(suites) == 1
	)
	for _, s := range suites {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			start := time.Now()
			output, err := runLogged(ctx, s, stream)
			t := count(output, err)

			mu.Lock()
			defer mu.Unlock()
			if len(t.failures) > 0 && !stream {
				fmt.Print(output)
			}
			if err != nil {
				fmt.Printf("%s: %v\n", s.name, err)
			}
			fmt.Printf("%-17s %4d ok, %d not, in %v\n", s.name, t.passed, len(t.failures),
				time.Since(start).Round(time.Second))
			total.passed += t.passed
			for _, failure := range t.failures {
				total.failures = append(total.failures, s.name+": "+failure)
			}
		})
	}
	running.Wait()
	for _, failure := range total.failures {
		fmt.Println(failure)
	}
	fmt.Printf("%d passed, %d failed\n", total.passed, len(total.failures))
	if len(total.failures) > 0 {
		return errTestsFailed
	}
	return nil
}

func runLogged(ctx context.Context, s suite, stream bool) (string, error) {
	log, err := os.Create(filepath.Join(logDir, s.name+".log"))
	if err != nil {
		return "", err
	}
	var output bytes.Buffer
	writers := []io.Writer{&output, log}
	if stream {
		writers = append(writers, os.Stdout)
	}
	err = s.run(ctx, io.MultiWriter(writers...))
	return output.String(), errors.Join(err, log.Close())
}
