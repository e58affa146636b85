package main

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

// Every command and every login pays for what the packages do before main.
func TestNoPackageAllocatesMuchAtTheStart(t *testing.T) {
	const limit = 256 << 10
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^$")
	cmd.Env = append(os.Environ(), "GODEBUG=inittrace=1")
	trace, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(trace), "init macagent/") {
		t.Fatalf("%v: %s", err, trace)
	}
	for line := range strings.Lines(string(trace)) {
		// init PACKAGE @1 ms, 2 ms clock, 3 bytes, 4 allocs
		if words := strings.Fields(line); len(words) == 11 && words[0] == "init" {
			if size, err := strconv.Atoi(words[7]); err != nil || size > limit {
				t.Errorf("%s allocates %s bytes, want at most %d", words[1], words[7], limit)
			}
		}
	}
}
