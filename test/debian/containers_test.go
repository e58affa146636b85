//go:build debian

package debian

import (
	"path/filepath"
	"testing"
)

func newContainerHost(t *testing.T) *machine {
	t.Helper()
	m := newMachine(t, "podman", "docker.io", "docker-cli", "crun", "runc", "catatonit", "netavark", "aardvark-dns", "nftables", "iptables", "busybox-static")
	m.files["/modules.cpio"] = filepath.Join(run(t, "scripts/guest-image.sh", "engines", string(m.kernel)), "modules.cpio")
	return m
}

// TestContainers runs Debian's Podman and Docker, and then boots with the integrity policy.
func TestContainers(t *testing.T) {
	m := newContainerHost(t)
	if m.inside(t, "ContainersLabelled", "", "scripts/provision.sh install") {
		m.inside(t, "ContainersRebooted", "", "")
	}
}
