package main

import "strings"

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
