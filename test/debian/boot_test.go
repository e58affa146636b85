//go:build debian

package debian

import (
	"strings"
	"testing"

	"macagent/test/vm"
)

const install = "scripts/provision.sh install"

func (m *machine) waitsForTheAgent(t *testing.T) {
	guest := m.boot(t, withoutBPF+earlyJob, "build/amd64/debian.test -test.v -test.run=^TestKernelCannotEnforce$")
	if err := guest.Wait(); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{
		"services and logins wait", "lsm=", "macagent.mode=off", "over ssh are open to admin root",
		"--- PASS: TestKernelCannotEnforce ",
	} {
		if !strings.Contains(guest.Output(), text) {
			t.Errorf("the console never showed %q", text)
		}
	}
}

// TestLifeOfAHost follows one disk from a stock system to the package's removal.
func TestLifeOfAHost(t *testing.T) {
	m := newMachine(t)
	m.files["/next.deb"] = buildDeb(t, "0.0.2")
	if !t.Run("Provisioned", func(t *testing.T) {
		m.passes(t, "", "for step in kernel install test; do scripts/provision.sh $step; done", "TestInstalled")
	}) {
		return
	}
	m.inside(t, "Rebooted", "", "")
	t.Run("BootWaitsForTheAgent", m.waitsForTheAgent)
	m.inside(t, "Permissive", "macagent.mode=permissive", "")
	m.inside(t, "SwitchedOff", withoutBPF+"macagent.mode=off", "")
	m.inside(t, "Removed", "", "")
}

func TestDebian12(t *testing.T) {
	m := newMachineOf(t, debian12)
	m.kernel = vm.Linux61AMD64
	m.files["/next.deb"] = buildDeb(t, "0.0.2")
	if m.inside(t, "InstalledAndUpgraded", "", install) {
		t.Run("BootWaitsForTheAgent", m.waitsForTheAgent)
	}
}

func TestRescue(t *testing.T) {
	m := newMachine(t, "network-manager")
	if m.inside(t, "BeforeRescue", "", install) {
		m.inside(t, "Rescue", earlyJob, "")
	}
}

func TestKernelUpgrade(t *testing.T) {
	newMachine(t, "linux-image-cloud-amd64", "tiny-initramfs").inside(t, "NewKernel", "", "")
}
