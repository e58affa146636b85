//go:build guest

package guest

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"macagent/internal/maps"
	"macagent/internal/units"
)

// monitor stands in for conmon, for the cases that no engine brings about in good time. test/debian has
// the real ones. It runs the rest of its arguments under another root, in a cgroup named after the id.
const monitor = `#!/bin/sh
id=$3
shift 3
mkdir -p /sys/fs/cgroup/libpod-$id.scope
(echo 0 >/sys/fs/cgroup/libpod-$id.scope/cgroup.procs; exec chroot /opt/busybox /busybox "$@")
exit $?
`

// bareContainers returns the command that runs something in a container with that configuration.
func bareContainers(t *testing.T, host *Host) func(config string, command ...string) []string {
	conmon := host.WriteFile(filepath.Join(host.Dir(""), "conmon"), monitor)
	must(t, os.Chmod(conmon, 0o755))
	t.Cleanup(func() {
		scopes, _ := filepath.Glob("/sys/fs/cgroup/libpod-*.scope")
		for _, scope := range scopes {
			_ = os.Remove(scope)
		}
	})
	return func(config string, command ...string) []string {
		bundle := host.Dir("")
		if config != "" {
			host.WriteFile(filepath.Join(bundle, "config.json"), config)
		}
		return append([]string{conmon, "-b", bundle, fmt.Sprintf("%x", sha256.Sum256([]byte(bundle)))}, command...)
	}
}

const asksForLabel = `{"annotations": {"macagent.label": "2"}}`

func TestAContainerThatCannotBeJudgedDoesNotRun(t *testing.T) {
	host := enforcingHost(t)
	container := bareContainers(t, host)

	host.Command(container("{}", "echo", "ran")...).Prints("ran\n")
	host.Command(container(asksForLabel, "echo", "ran")...).Exits(137).Says("must have a label")
	for _, config := range []string{"", "damaged", `{"annotations": []}`, `{"x": "` + strings.Repeat("x", 16<<20) + `"}`} {
		host.Command(container(config, "echo", "ran")...).Exits(137).Says("cannot tell whether")
	}

	// These two start unjudged, and the agent comes back to them.
	host.StopAgent()
	plain, asking := container("{}", "sleep", "999"), container(asksForLabel, "sleep", "999")
	var running []*exec.Cmd
	for _, argv := range [][]string{plain, asking} {
		cmd := host.System().Cmd(argv...)
		must(t, cmd.Start())
		running = append(running, cmd)
		eventually(t, "the container runs", func() bool {
			pid, _ := os.ReadFile("/sys/fs/cgroup/libpod-" + argv[3] + ".scope/cgroup.procs")
			name, _ := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/comm")
			return string(name) == "busybox\n"
		})
	}
	host.StartAgent()
	if err := running[1].Wait(); running[1].ProcessState.ExitCode() != 137 {
		t.Errorf("the container that asked for a label ended with %v", err)
	}
	// One that is older than the maps is first met at an exec, whose monitor has no configuration.
	enter := []string{plain[0], "-b", host.Dir(""), plain[3], "echo", "ran"}
	host.Command(enter...).Prints("ran\n")
	verdicts, err := ebpf.LoadPinnedMap(fmt.Sprint(pinDir, "/maps-v", maps.LayoutVersion, "/containers"), nil)
	must(t, err)
	defer verdicts.Close()
	must(t, verdicts.Delete(units.Cgroup("/sys/fs/cgroup/libpod-"+plain[3]+".scope").ID()))
	host.Command(enter...).Prints("ran\n")
	host.WriteFile("/sys/fs/cgroup/libpod-"+plain[3]+".scope/cgroup.kill", "1")
	_ = running[0].Wait()
}
