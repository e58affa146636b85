//go:build debian

package inside

import "testing"

const (
	configPath = "/etc/macagent/config.yaml"
	sshRefusal = "Permission denied (publickey"
)

func bootIsHeld(t *testing.T) {
	t.Helper()
	prints(t, "systemctl is-active sysinit.target cron ssh getty@tty1 || true", "inactive inactive inactive inactive")
}

func admits(t *testing.T, users ...string) {
	t.Helper()
	for _, user := range users {
		prints(t, ssh+user+"@guest id -un", user)
	}
}

func refuses(t *testing.T, users ...string) {
	t.Helper()
	for _, user := range users {
		fails(t, ssh+"-o BatchMode=yes "+user+"@guest true", sshRefusal)
	}
}

func sshdListens(t *testing.T) {
	t.Helper()
	eventually(t, "ss -Hltn sport = 22 | grep .")
}

// TestKernelCannotEnforce runs while the boot waits, on the shipped configuration.
func TestKernelCannotEnforce(t *testing.T) {
	sshdListens(t)
	admits(t, "root")
	openTerminal(t, ssh+"admin@guest").
		expect("RESCUE LOGIN: macagent has not started").expect("lsm=").expect("macagent doctor").
		expect(prompt).send("sudo macagent doctor; exit\n").expect("FAILED").expect("logout")
	// alice may use sudo, but has a clearance.
	refuses(t, "alice", "bob")
	eventually(t, "test $(systemctl show --value -p NRestarts macagent) -gt 2")
	bootIsHeld(t)
}

// None of the new users has a clearance, and the host's own sshd tries to undo each restriction.
const rescueSite = `
for user in plain helpdesk oncall barred; do
	useradd -m -s /bin/bash -p '*' $user
	install -D -m 644 /root/ssh/default.pub /home/$user/.ssh/authorized_keys
done
groupadd -U oncall,bob operators
usermod -aG sudo barred
echo 'helpdesk ALL=(ALL) NOPASSWD: /usr/bin/systemctl restart cron' >/etc/sudoers.d/helpdesk
echo "command=\"echo only this\" $(cat /root/ssh/above.pub)" >>/root/.ssh/authorized_keys
cat >>/etc/ssh/sshd_config <<END
AllowUsers *
DenyUsers barred
Match User admin,plain
	DisableForwarding no
	DenyUsers nobody
END

printf '%s\n' 'auto old' 'iface old inet static' 'address 192.0.2.1/32' 'pre-up ip link add old type dummy' >>/etc/network/interfaces
nmcli --offline connection add type dummy ifname new ipv4.method manual ipv4.addresses 192.0.2.2/32 |
	install -m 600 /dev/stdin /etc/NetworkManager/system-connections/new.nmconnection
systemctl enable --quiet NetworkManager
`

const rescueConfig = "rescue: {groups: [operators], users: [carol, departed]}\n"

func TestBeforeRescue(t *testing.T) {
	setUpSite(t)
	prints(t, "macagent rescue", "admin root")
	sh(t, rescueSite)
	write(t, configPath, rescueConfig)
	sh(t, "systemctl restart macagent; macagent backup /root/backup")
	prints(t, "macagent rescue 2>/dev/null", "admin barred carol oncall root")
	sh(t, "macagent rescue 2>&1 | grep departed")
	fails(t, "runuser -u plain macagent rescue", "only root")
	sh(t, "systemctl start macagent-rescue; ! systemctl is-active macagent-rescue")

	// Neither the settings in a configuration that does not load may count, nor the defaults.
	write(t, configPath, "rescue: {users: [plain]}\nnonesuch: 1\n")
}

// TestRescue runs while the boot waits for an agent whose configuration does not load.
func TestRescue(t *testing.T) {
	sshdListens(t)
	forward := ssh + "-W 127.0.0.1:22 admin@guest </dev/null"

	t.Run("who gets in", func(t *testing.T) {
		admits(t, "root", "admin", "oncall", "carol")
		refuses(t, "plain", "helpdesk", "alice", "bob", "barred")
		fails(t, ssh+"-o PreferredAuthentications=keyboard-interactive -o NumberOfPasswordPrompts=0 alice@guest true", "Permission denied")
		prints(t, ssh+"-i /root/ssh/above root@guest id", "only this")
		fails(t, forward, "forwarding failed")
		prints(t, ssh+"admin@guest 'echo ${MACAGENT_RESCUE-none}'", "none")
	})
	t.Run("network", func(t *testing.T) {
		// Both are addresses of this guest: ifupdown sets the first, NetworkManager the second.
		for _, address := range []string{"192.0.2.1", "192.0.2.2"} {
			eventually(t, "ip -o address | grep -F "+address+"/")
			prints(t, ssh+"-o HostName="+address+" admin@guest id -un", "admin")
		}
	})

	// From here a damaged database is what stops the agent.
	sh(t, "yes | head -c 99999 >/var/lib/macagent/labels.db")
	t.Run("switched off", func(t *testing.T) {
		write(t, configPath, "rescue: {enabled: false}\n")
		sh(t, "systemctl restart macagent-rescue")
		fails(t, ssh+"root@guest true", "Connection refused")
	})
	write(t, configPath, rescueConfig)
	t.Run("broken binary", func(t *testing.T) {
		sh(t, "cd /usr/bin; mv macagent macagent.away; install /dev/null macagent; systemctl restart macagent-rescue")
		defer sh(t, "mv /usr/bin/macagent.away /usr/bin/macagent; systemctl restart macagent-rescue")
		sshdListens(t)
		admits(t, "root")
		refuses(t, "admin", "plain")
	})
	bootIsHeld(t)

	t.Run("hand-over", func(t *testing.T) {
		sshdListens(t)
		session := openTerminal(t, ssh+"admin@guest").expect("RESCUE LOGIN").expect(prompt).
			send("sudo macagent restore /root/backup\n")
		eventually(t, "systemctl is-active multi-user.target")
		prints(t, "systemctl --failed --no-legend; systemctl is-active ssh cron macagent-rescue || true", "active active inactive")
		session.send("macagent id -n; sudo cat /srv/secret/plan; exit\n").expect("0:63:0x0").expect("Permission denied").expect("logout")

		admits(t, "plain", "helpdesk")
		prints(t, ssh+"alice@guest macagent id -n", "1:0:0x1 none")
		prints(t, ssh+"carol@guest macagent id -n", "1:0:0x0 readsearch")
		sh(t, forward+" | grep SSH-2.0; test ! -e /run/motd.d/macagent-rescue")
	})
}
