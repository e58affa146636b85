//go:build guest

package guest

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

// patience bounds every wait. It is only ever used up by a test that fails.
const patience = 90 * time.Second

// self is this binary, which is run again to perform actions at other labels.
const self = "/usr/local/bin/guest.test"

// Actions run on the leading thread, so what one does to its thread lasts for the next.
func init() { runtime.LockOSThread() }

func TestMain(m *testing.M) {
	switch {
	case len(os.Args) > 1 && os.Args[1] == "worker":
		serveActions()
	case len(os.Args) > 2 && os.Args[1] == "action":
		os.Exit(runAction(os.Args[2], os.Args[3:]))
	case !insideGuest():
		fmt.Fprintln(os.Stderr, "these tests load BPF programs and run only in a throwaway guest: use `make guest`")
		os.Exit(2)
	default:
		os.Exit(m.Run())
	}
}

func insideGuest() bool {
	cmdline, err := os.ReadFile("/proc/cmdline")
	return err == nil && strings.Contains(string(cmdline), " MACAGENT_GUEST=")
}

// sized chooses how much work a test does: the first amount, or the second in a full run.
func sized(quick, full int) int {
	if os.Getenv("MACAGENT_SLOW") == "1" {
		return full
	}
	return quick
}

// eventually waits until the condition holds, and fails the test if it never does.
func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !waitFor(patience, condition) {
		t.Fatalf("gave up waiting for %s", what)
	}
}

func waitFor(limit time.Duration, condition func() bool) bool {
	deadline := time.Now().Add(limit)
	for pause := 2 * time.Millisecond; !condition(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// must fails the test on an error in its own preparations.
func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
