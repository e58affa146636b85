//go:build debian

package inside

import (
	"strings"
	"testing"
)

// TestNewKernel runs on a host that has one of Debian's kernels installed, but runs another.
func TestNewKernel(t *testing.T) {
	const alarm = "DO NOT REBOOT YET"
	image := sh(t, "echo /boot/vmlinuz-*")
	release := strings.TrimPrefix(image, "/boot/vmlinuz-")
	says := func(script string, alarmed bool, texts ...string) {
		t.Helper()
		out := sh(t, script)
		t.Logf("%s:\n%s", script, out)
		if strings.Contains(out, alarm) != alarmed {
			t.Errorf("an alarm is wanted: %v", alarmed)
		}
		for _, text := range texts {
			if !strings.Contains(out, text) {
				t.Errorf("it does not say %q", text)
			}
		}
	}
	const motd = "cat /run/motd.d/* 2>/dev/null || true"

	says("dpkg -i /srv/test/dist/*.deb", false, release+" can enforce")

	write(t, "/etc/default/grub", "GRUB_CMDLINE_LINUX=\"lsm=landlock,yama\"\n")
	says("dpkg -i /var/cache/apt/archives/linux-image-[0-9]*.deb", true, release, "lsm=landlock,yama,bpf")
	sh(t, accounts)
	openTerminal(t, ssh+"admin@guest").expect(alarm).expect(prompt).send("exit\n").expect("logout")
	eventually(t, "journalctl -b -p crit | grep 'would not start on Linux'")
	says("rm /etc/default/grub; /etc/kernel/postinst.d/zzz-macagent "+release+" "+image+"; "+motd, false, "can enforce")

	// RPM systems have kernel-install and not Debian's hook.
	sh(t, "rm /etc/kernel/postinst.d/zzz-macagent; head -c 99999 "+image+" >/boot/cut-short")
	const kernelInstall = "KERNEL_INSTALL_PLUGINS=/usr/lib/kernel/install.d/99-macagent.install kernel-install "
	says(kernelInstall+"add 9.9 /boot/cut-short", true, "Linux 9.9")
	says(motd, true)
	says(kernelInstall+"remove 9.9; "+motd, false)
}
