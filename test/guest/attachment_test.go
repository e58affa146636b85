//go:build guest

package guest

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
)

// noProgramsRemain does not wait. Nothing else in a guest loads programs.
func noProgramsRemain(t *testing.T) {
	t.Helper()
	if id, err := ebpf.ProgramGetNextID(0); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("program %d is still in the kernel after unload (%v)", id, err)
	}
}

// detach does what `bpftool link detach` does: the pin stays.
func detach(t *testing.T, program string) {
	t.Helper()
	pins, err := filepath.Glob(pinDir + "/programs-*/" + program)
	if len(pins) != 1 {
		t.Fatalf("%s is pinned as %q (%v)", program, pins, err)
	}
	pinned, err := link.LoadPinnedLink(pins[0], nil)
	must(t, err)
	must(t, errors.Join(pinned.Detach(), pinned.Close()))
}

// One test, because every load takes seconds.
func TestTheNetworkIsGuardedWhereverTheAgentStarts(t *testing.T) {
	host := enforcingHost(t)
	separates := func() {
		t.Helper()
		for kind, address := range map[socketKind]string{udp4: freshPort("127.0.0.1"), tcp4: freshPort("127.0.0.1")} {
			server := kind.serve(host.As("0"), address)
			kind.talk(host.As("2"), server, address).Denied("level")
			kind.talk(host.As("0"), server, address).Allowed()
		}
	}

	// Where the kernel lets hooks share their code, the first of these is that code's.
	pins, err := filepath.Glob(pinDir + "/programs-*/*on_inode_getattr")
	must(t, err)
	must(t, os.Rename(pins[0], pinDir+"/aside"))
	host.Macagent("status").Exits(1).Says("programs in place of", "restart the agent")
	must(t, os.Rename(pinDir+"/aside", pins[0]))
	host.Macagent("status").Succeeds()

	detach(t, "on_packet_in")
	host.Macagent("status").Exits(1).Says("on_packet_in", "restart the agent")
	detach(t, "on_connect4")
	host.Macagent("status").Exits(1).Says("did not refuse a test connection")
	for range sized(0, 1) {
		host.RestartAgent()
		separates()
	}

	host.stopWorkers()
	host.Macagent("unload").Succeeds()
	noProgramsRemain(t)
	eventually(t, "the agent to exit", func() bool { return !agentRunning() })
	host.Command("unshare", "--mount", "sh", "-ec", "while umount /sys/fs/bpf; do :; done; exec macagent run").
		Exits(1).Says("host's mount namespace")

	host.StartAgentFrom(host.WriteFile(host.Path("contained"), `#!/bin/sh -e
		mkdir -p /sys/fs/cgroup/contained
		echo $$ >/sys/fs/cgroup/contained/cgroup.procs
		exec unshare --cgroup macagent "$@"`))
	separates()
}
