//go:build debian

package debian

import (
	"strings"
	"testing"
)

func (m *machine) waitsForTheAgent(t *testing.T) {
	guest := m.boot(t, withoutBPF, "")
	// The second notice comes well after a normal boot would have finished.
	for _, text := range []string{"services and logins wait", "lsm=", "macagent.mode=off", "services and logins wait"} {
		if _, err := guest.Expect(text); err != nil {
			t.Fatal(err)
		}
	}
	if strings.Contains(guest.Output(), "job started") {
		t.Error("an ordinary service started without enforcement")
	}
}

// TestLifeOfAHost follows one disk from a stock system to the package's removal.
func TestLifeOfAHost(t *testing.T) {
	m := newMachine(t)
	m.files["/next.deb"] = buildDeb(t, "0.0.2")
	inside := func(name, parameters string) bool {
		return t.Run(name, func(t *testing.T) {
			m.passes(t, parameters, "build/amd64/debian.test -test.v -test.run=^Test"+name+"$", "Test"+name)
		})
	}

	if !t.Run("Provisioned", func(t *testing.T) {
		m.passes(t, "", "for step in kernel install test; do scripts/provision.sh $step; done", "TestInstalled")
	}) {
		return
	}
	inside("Rebooted", "")
	t.Run("BootWaitsForTheAgent", m.waitsForTheAgent)
	inside("Permissive", "macagent.mode=permissive")
	inside("SwitchedOff", withoutBPF+"macagent.mode=off")
	inside("Removed", "")
}
