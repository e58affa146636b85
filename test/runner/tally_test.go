package main

import (
	"errors"
	"testing"
)

func TestNothingButAPassCountsAsOne(t *testing.T) {
	const pass = "=== RUN   TestA\n--- PASS: TestA (0.00s)\n    --- PASS: TestA/sub (0.00s)\n"
	for name, c := range map[string]struct {
		output         string
		err            error
		passed, failed int
	}{
		"pass":            {pass, nil, 1, 0},
		"failure":         {pass + "--- FAIL: TestB (0.00s)\n    --- FAIL: TestB/sub (0.00s)\n", errors.New("status 1"), 1, 1},
		"skipped subtest": {pass + "    --- SKIP: TestA/other (0.00s)\n", nil, 1, 1},
		"crash":           {pass, errors.New("the kernel reported a fault"), 1, 1},
		"no test":         {"PASS\n", nil, 0, 1},
	} {
		if got := count(c.output, c.err); got.passed != c.passed || len(got.failures) != c.failed {
			t.Errorf("%s: counted %+v, want %d passed and %d failed", name, got, c.passed, c.failed)
		}
	}
}
