//go:build guest

package guest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// One test, because the subtests need an unloaded machine and every load takes seconds.
func TestStartingOnANewMachine(t *testing.T) {
	host := anyHost(t)
	host.Wipe()
	for unix.Unmount("/sys/fs/bpf", 0) == nil {
	}
	nothingChanged := func(host *Host) {
		host.t.Helper()
		host.Macagent("status").Exits(1)
		for _, path := range []string{pinDir, stateDir} {
			if _, err := os.Stat(path); !os.IsNotExist(err) {
				host.t.Errorf("a refused start left %s behind", path)
			}
		}
	}

	host.Run("without root", func(_ *testing.T, host *Host) {
		host.Command("setpriv", "--reuid=1000", agentPath, "run").Exits(1).Says("needs root", "run it as root")
		host.Command("setpriv", "--reuid=1000", agentPath, "doctor").Exits(1).Says("needs root", "run it as root")
		nothingChanged(host)
	})
	host.Run("without BTF", func(_ *testing.T, host *Host) {
		const hidden = `mount -t tmpfs none /sys/kernel/btf; exec macagent "$0"`
		for _, command := range []string{"run", "doctor"} {
			host.Command("unshare", "--mount", "sh", "-ec", hidden, command).Exits(1).Says("BTF", "CONFIG_DEBUG_INFO_BTF")
		}
		nothingChanged(host)
	})
	host.Run("with a bad config", func(_ *testing.T, host *Host) {
		for config, culprit := range map[string]string{
			"mode: strict":           "strict",
			"max_integrity: 100":     "100",
			"system_label: 0:255":    "255",
			"levels: {Secret: 256}":  "256",
			"categories: {Tanks: 3}": "Tanks",
			"top_integrity: 255":     "top_integrity",
		} {
			host.Macagent("run", "--config", host.WriteFile(host.Path("config"), config)).Exits(1).Says(culprit)
		}
		host.Macagent("run", "--config", "/no/such.yaml").Exits(1).Says("/no/such.yaml")
		nothingChanged(host)
	})
	host.Run("commands need the agent", func(_ *testing.T, host *Host) {
		host.Macagent("label", "set", "1", host.Root).Exits(1).Says("macagent run")
		host.As("1").Command("true").Exits(125)
	})
	host.Run("without bpffs", func(_ *testing.T, host *Host) {
		host.StartAgent()
		host.Command("stat", "-f", "-c", "%T", pinDir).Prints("bpf_fs\n")
		host.Macagent("doctor").Succeeds()
		file := host.File("1")
		host.As("1").Read(file).Allowed()
		host.As("0").Read(file).Denied("level")
	})
}

func TestASecondRunIsRefused(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("1")

	host.Macagent("run").Exits(1).Says("already")
	host.Macagent("run", "--state-dir", host.Path("state")).Exits(1).Says("already")

	host.Macagent("status").Succeeds()
	host.As("1").Read(file).Allowed()
	host.As("0").Read(file).Denied("level")
}

func TestOnlyUnloadEndsEnforcement(t *testing.T) {
	host := enforcingHost(t)
	// On a disk: with the agent stopped, nothing saves the labels of a tmpfs before the unload.
	file := host.In(host.Mount("ext4", host.Format("ext4", 0), "")).File("1")

	host.StopAgent()
	host.Macagent("status").Exits(1)
	host.System().Read(file).Refused()

	host.Macagent("unload").Succeeds()
	noProgramsRemain(t)
	host.System().Read(file).Allowed()
	host.Macagent("status").Exits(1)

	host.StartAgent()
	host.System().Read(file).Denied("level")
	host.As("1").Read(file).Allowed()
}
