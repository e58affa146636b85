//go:build boot

package boot

import (
	"strings"
	"testing"

	"macagent/test/vm"
)

// prelude starts every script: it stops at the first failure and defines start_agent, which
// passes its arguments to `macagent run`, sets $agent and returns once the agent answers.
const prelude = `set -e
start_agent() {
	mkdir -p /var/log/macagent
	macagent run --events /var/log/macagent/events.json "$@" 2>>/var/log/agent.log &
	agent=$!
	until macagent status >/dev/null 2>&1; do
		kill -0 $agent || { cat /var/log/agent.log; return 1; }
		sleep 0.5
	done
}
`

// start boots a guest, and cuts its power if it outlives the test.
func start(t *testing.T, config vm.Config) *vm.Guest {
	t.Helper()
	config.Script = prelude + config.Script
	guest, err := vm.Boot(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := guest.PowerCut(); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			t.Logf("the guest printed:\n%s", indent(guest.Output()))
		}
	})
	return guest
}

// run boots a guest, checks that its script succeeds, and returns the script's output.
func run(t *testing.T, config vm.Config) string {
	t.Helper()
	guest := start(t, config)
	if err := guest.Wait(); err != nil {
		t.Fatal(err)
	}
	return guest.Output()
}

// runGuestTest boots a guest to run the named tests of test/guest, after the config's Script.
func runGuestTest(t *testing.T, config vm.Config, names ...string) {
	t.Helper()
	config.Tests = true
	config.Script += "\nexec " + vm.TestsPath + " -test.v -test.run=" + vm.Quote("^("+strings.Join(names, "|")+")$")
	output := run(t, config)
	for _, name := range names {
		if !strings.Contains(output, "--- PASS: "+name+" ") || strings.Contains(output, "--- SKIP") {
			t.Fatalf("%s did not run", name)
		}
	}
	t.Log("\n" + indent(output))
}

// newDisk makes a blank disk that lasts for the test.
func newDisk(t *testing.T, name string, sizeMB int64) vm.Disk {
	t.Helper()
	disk, err := vm.NewDisk(t.TempDir(), name, sizeMB)
	if err != nil {
		t.Fatal(err)
	}
	return disk
}

func indent(text string) string { return "| " + strings.ReplaceAll(text, "\n", "\n| ") }
