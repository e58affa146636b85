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

// earlyJob runs the script as soon as the agent has started or failed, not at the end of the boot.
const earlyJob = "EARLY_JOB=1 "

// The releases that a machine can have.
const (
	debian12 = "bookworm"
	debian13 = "trixie"
)

// machine is a Debian disk that lasts from one boot to the next.
type machine struct {
	kernel vm.Kernel
	disk   vm.Disk
	files  map[string]string // found under /srv/test in the guest
	qemu   []string          // more arguments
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

// debs keeps the packages from one test to the next.
var debs string

func TestMain(m *testing.M) {
	var err error
	if debs, err = os.MkdirTemp("", "macagent-debs-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(debs)
	m.Run()
}

// buildDeb makes the package for the guest. Each version holds a different binary.
func buildDeb(t *testing.T, version string) string {
	t.Helper()
	path := filepath.Join(debs, "macagent_"+version+"-1_amd64.deb")
	if _, err := os.Stat(path); err != nil {
		run(t, "make", "package", "PACKAGE_ARCHES=amd64", "PACKAGE_FORMATS=deb", "PACKAGE_DIR="+debs,
			"PACKAGE_VERSION="+version)
	}
	return path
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
		kernel: vm.Selected(),
		disk:   vm.Disk{Name: "root", Path: filepath.Join(t.TempDir(), "root.img")},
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
	if m.kernel.Arch() != "amd64" {
		t.Fatalf("the Debian guest is amd64 only, not %s", m.kernel)
	}
	guest, err := vm.Boot(t.Context(), vm.Config{
		Kernel:  m.kernel,
		Cmdline: cmdline + parameters,
		Script:  "set -e; cd /srv/test; echo job started\n" + script,
		Disks:   []vm.Disk{m.disk},
		Files:   maps.Clone(m.files),
		NoAgent: true, QEMUArgs: m.qemu,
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

// inside gives one test of the package inside a boot of its own, after the script first.
func (m *machine) inside(t *testing.T, name, parameters, first string) bool {
	return t.Run(name, func(t *testing.T) {
		m.passes(t, parameters, first+"\nbuild/amd64/debian.test -test.v -test.run=^Test"+name+"$", "Test"+name)
	})
}
