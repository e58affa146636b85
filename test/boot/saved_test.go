//go:build boot && slow

package boot

import (
	"bufio"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"macagent/test/vm"
)

// saveGuest boots a guest until it prints the text, and saves its memory. Each guest that is
// started with the config that it returns goes on from there, with the disks as they are then.
func saveGuest(t *testing.T, config vm.Config, text string) vm.Config {
	t.Helper()
	dir := t.TempDir()
	socket, state := filepath.Join(dir, "monitor"), vm.Quote(filepath.Join(dir, "state"))
	config.QEMUArgs = []string{"-monitor", "unix:" + socket + ",server,nowait"}
	guest := start(t, config)
	if _, err := guest.Expect(text); err != nil {
		t.Fatal(err)
	}
	monitor, err := net.Dial("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer monitor.Close()
	// The monitor takes the last command only when the migration has ended.
	_, err = fmt.Fprintf(monitor, "migrate_set_parameter max-bandwidth 10G\nmigrate \"exec:cat >%s\"\ninfo migrate\n", state)
	if err != nil {
		t.Fatal(err)
	}
	answers := bufio.NewScanner(monitor)
	for answers.Scan() && !strings.Contains(strings.ToLower(answers.Text()), "status:") {
	}
	if !strings.Contains(answers.Text(), "completed") {
		t.Fatalf("the guest was not saved: %q", answers.Text())
	}
	if err := guest.PowerCut(); err != nil {
		t.Fatal(err)
	}
	config.NoAgent, config.Files = true, nil // They are in its memory.
	config.QEMUArgs = []string{"-incoming", "exec:cat " + state}
	return config
}
