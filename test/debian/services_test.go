//go:build debian

package debian

import "testing"

// TestStockServices labels Debian's own units, and then boots with the integrity policy.
func TestStockServices(t *testing.T) {
	m := newMachine(t, "nginx", "postgresql", "samba", "smbclient", "redis-server", "logrotate", "curl")
	const inside = "build/amd64/debian.test -test.v -test.run="
	if !t.Run("Labelled", func(t *testing.T) {
		m.passes(t, "", "scripts/provision.sh install; "+inside+"^TestServicesLabelled$", "TestServicesLabelled")
	}) {
		return
	}
	t.Run("Rebooted", func(t *testing.T) {
		m.passes(t, "", inside+"^TestServicesRebooted$", "TestServicesRebooted")
	})
}
