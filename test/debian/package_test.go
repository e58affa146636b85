//go:build debian

package debian

import (
	"debug/buildinfo"
	"debug/elf"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var shipped = []string{
	"/etc/macagent/config.yaml",
	"/usr/bin/macagent",
	"/usr/lib/kernel/install.d/99-macagent.install",
	"/usr/lib/macagent/check-kernel",
	"/usr/lib/macagent/pam_macagent.so",
	"/usr/lib/macagent/rescue",
	"/usr/lib/systemd/system/macagent-rescue.service",
	"/usr/lib/systemd/system/macagent.service",
	"/usr/share/bash-completion/completions/macagent",
	"/usr/share/doc/macagent/copyright",
	"/usr/share/fish/vendor_completions.d/macagent.fish",
	"/usr/share/licenses/macagent/Apache-2.0",
	"/usr/share/licenses/macagent/GPL-2.0",
	"/usr/share/licenses/macagent/THIRD-PARTY",
	"/usr/share/macagent/contrib/rsyslog/50-macagent.conf",
	"/usr/share/macagent/contrib/sigma/declassified.yml",
	"/usr/share/macagent/system-integrity.yaml",
	"/usr/share/man/man8/macagent.8.gz",
	"/usr/share/zsh/vendor-completions/_macagent",
}

func holdsShippedFiles(t *testing.T, root string) {
	t.Helper()
	for _, file := range shipped {
		if info, err := os.Stat(root + file); err != nil || info.Size() == 0 {
			t.Errorf("%s is missing or empty (%v)", file, err)
		}
	}
}

func creditsEveryModule(t *testing.T, root string) {
	t.Helper()
	info, err := buildinfo.ReadFile(root + "/usr/bin/macagent")
	if err != nil || len(info.Deps) == 0 {
		t.Fatalf("the binary names no modules: %v", err)
	}
	notices := run(t, "cat", root+"/usr/share/licenses/macagent/THIRD-PARTY")
	for _, module := range info.Deps {
		if !strings.Contains(notices, module.Path+" "+module.Version) {
			t.Errorf("no notice for %s", module.Path)
		}
	}
}

func TestPackages(t *testing.T) {
	dist := t.TempDir()
	run(t, "make", "package", "PACKAGE_VERSION=0.0.1", "PACKAGE_DIR="+dist)

	for _, arch := range []struct {
		deb, rpm string
		machine  elf.Machine
	}{{"amd64", "x86_64", elf.EM_X86_64}, {"arm64", "aarch64", elf.EM_AARCH64}} {
		root := t.TempDir()
		deb := filepath.Join(dist, "macagent_0.0.1-1_"+arch.deb+".deb")
		run(t, "dpkg-deb", "-x", deb, root)
		holdsShippedFiles(t, root)
		creditsEveryModule(t, root)
		t.Log(run(t, "lintian", "--fail-on=error", "--tag-display-limit=0", deb))
		for _, file := range []string{"/usr/bin/macagent", "/usr/lib/macagent/pam_macagent.so"} {
			binary, err := elf.Open(root + file)
			if err != nil {
				t.Fatal(err)
			}
			if binary.Machine != arch.machine {
				t.Errorf("%s in the %s package is for %v", file, arch.deb, binary.Machine)
			}
			binary.Close()
		}

		listed := strings.Fields(run(t, "rpm", "-qlp", filepath.Join(dist, "macagent-0.0.1-1."+arch.rpm+".rpm")))
		for _, file := range shipped {
			if !slices.Contains(listed, file) {
				t.Errorf("%s is not in the %s .rpm", file, arch.rpm)
			}
		}
		// rpm refuses a package that claims another's directory with a different mode.
		for _, directory := range []string{"/usr", "/usr/bin", "/usr/sbin", "/usr/lib"} {
			if slices.Contains(listed, directory) {
				t.Errorf("the %s .rpm claims %s", arch.rpm, directory)
			}
		}
	}
}

func TestInstallKeepsTheConfig(t *testing.T) {
	root := t.TempDir()
	run(t, "make", "install", "DESTDIR="+root)
	holdsShippedFiles(t, root)

	const edited = "mode: permissive\n"
	config := root + "/etc/macagent/config.yaml"
	if err := os.WriteFile(config, []byte(edited), 0o644); err != nil {
		t.Fatal(err)
	}
	run(t, "make", "install", "DESTDIR="+root)
	if got, err := os.ReadFile(config); string(got) != edited {
		t.Errorf("after a second install the config is %q (%v)", got, err)
	}
}
