//go:build debian

package debian

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"macagent/test/vm"
)

// Emulation is slow enough to trip systemd's default timeouts.
const cmdline = "rdinit=/payload/init.sh systemd.show_status=0" +
	" systemd.mask=serial-getty@ttyS0.service" +
	" systemd.default_timeout_start_sec=600 "

// withoutBPF is a kernel on which the agent cannot start.
const withoutBPF = "lsm=capability,yama "

// The releases that a machine can have.
const (
	debian12 = "bookworm"
	debian13 = "trixie"
)

// machine is a Debian disk that lasts from one boot to the next.
type machine struct {
	disk  vm.Disk
	files map[string]string // found under /srv/test in the guest
}

// run runs a command at the top of the source tree and returns its standard output.
func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = "../..", os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out))
}

// buildDeb makes the package for the guest. Each version holds a different binary.
func buildDeb(t *testing.T, version string) string {
	t.Helper()
	dir := t.TempDir()
	run(t, "make", "package", "PACKAGE_ARCHES=amd64", "PACKAGE_FORMATS=deb", "PACKAGE_DIR="+dir,
		"PACKAGE_VERSION="+version)
	return filepath.Join(dir, "macagent_"+version+"-1_amd64.deb")
}

// newMachine makes a Debian 13 system with more packages, whose services are not enabled.
// `scripts/provision.sh install` installs macagent there.
func newMachine(t *testing.T, packages ...string) *machine {
	t.Helper()
	return newMachineOf(t, debian13, packages...)
}

func newMachineOf(t *testing.T, release string, packages ...string) *machine {
	t.Helper()
	tests, err := vm.Build("amd64", "debian.test", "test", "-c", "-vet=off", "-tags=debian", "./test/debian/inside")
	if err != nil {
		t.Fatal(err)
	}
	m := &machine{
		disk: vm.Disk{Name: "root", Path: filepath.Join(t.TempDir(), "root.img")},
		files: map[string]string{
			"/init.sh":                         "init.sh",
			"/scripts/provision.sh":            "../../scripts/provision.sh",
			"/packaging/install.sh":            "../../packaging/install.sh",
			"/mk/host.mk":                      "../../mk/host.mk",
			"/build/amd64/debian.test":         tests,
			"/dist/macagent_0.0.1-1_amd64.deb": buildDeb(t, "0.0.1"),
		},
	}
	image := run(t, "scripts/debian-image.sh", append([]string{release}, packages...)...)
	run(t, "cp", "--sparse=always", image, m.disk.Path)
	return m
}

func (m *machine) boot(t *testing.T, parameters, script string) *vm.Guest {
	t.Helper()
	kernel := vm.Selected()
	if kernel.Arch() != "amd64" {
		t.Fatalf("the Debian guest is amd64 only, not %s", kernel)
	}
	guest, err := vm.Boot(t.Context(), vm.Config{
		Kernel:  kernel,
		Cmdline: cmdline + parameters,
		Script:  "set -e; cd /srv/test; echo job started\n" + script,
		Disks:   []vm.Disk{m.disk},
		Files:   maps.Clone(m.files),
		NoAgent: true,
		Timeout: 40 * time.Minute,
		Output:  os.Stdout,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := guest.PowerCut(); err != nil {
			t.Error(err)
		}
	})
	return guest
}

// passes boots the machine and checks that the script ran the named test of the package inside.
func (m *machine) passes(t *testing.T, parameters, script, test string) {
	t.Helper()
	guest := m.boot(t, parameters, script)
	if err := guest.Wait(); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(guest.Output(), "--- PASS: "+test+" ") {
		t.Fatalf("%s did not run", test)
	}
}
