//go:build guest

package guest

import (
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSigReachesProcessesButNotTheirMemory(t *testing.T) {
	host := enforcingHost(t)
	pid := strconv.Itoa(host.As("2:3:0x1").Start().PID)
	const look = `kill -WINCH "$1"; cat /proc/$1/cmdline /proc/$1/environ`

	host.As("0").Shell(look, pid).Denied("level")
	host.As("0").Priv("sig").Shell(look, pid).Succeeds()
	host.As("0").Priv("sig").Do(openMemory, pid).Denied("level")
	host.As("0").Priv("sig").Shell(`kill -WINCH "$1"`, strconv.Itoa(host.AgentPID())).Denied("integrity")
}

var openMemory = action("open-memory", func(c *Call) error { return procEntry("mem", unix.O_RDONLY)(c.Int(0)) })

func TestTracingGainsNoPrivilege(t *testing.T) {
	host := enforcingHost(t)
	backup := host.As("1").Priv("readsearch")
	pid := backup.Start().PID

	host.As("1").Do(openMemory, pid).Denied("privilege")
	backup.Do(openMemory, pid).Allowed()
}

func TestLabelOpensADevice(t *testing.T) {
	host := enforcingHost(t)
	node := host.Path("device")
	host.Command("cp", "-a", "/dev/cpu_dma_latency", node).Succeeds()

	host.As("0:2").Read(node).Denied("integrity")
	host.SetLabel("0:2", node)
	host.As("0:2").Read(node).Allowed()

	for _, device := range []string{"/dev/mem", "/dev/disk/blank0"} {
		host.Macagent("label", "set", "0:2", device).Exits(1).Says("built-in label")
	}
}
