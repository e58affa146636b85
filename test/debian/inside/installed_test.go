//go:build debian

package inside

import "testing"

const sitePolicy = `
levels: {Не секретно: 0, ДСП: 1, Секретно: 2, Совершенно секретно: 3}
categories: {Танки: 0x1, Самолёты: 0x2}
clearances:
  alice: {levels: 0..2, categories: [Танки], default: "ДСП:0:Танки"}
  bob: {levels: 0}
  carol: {levels: 1..3, categories: [Танки, Самолёты], privileges: [readsearch]}
paths:
  - {path: /srv/secret, label: "Секретно:0:Танки", recursive: true}
`

// The administrator has no clearance. Everyone's password is "secret".
const accounts = `
for user in admin alice bob carol; do useradd -m -s /bin/bash $user; done
printf '%s:secret\n' root admin alice bob carol | chpasswd -c SHA512
printf '%s ALL=(ALL) NOPASSWD: ALL\n' admin alice >/etc/sudoers.d/test
mkdir /root/ssh && cd /root/ssh
for key in default secret above; do ssh-keygen -q -t ed25519 -N '' -f $key; done
cat >config <<END
Host *
	HostName 127.0.0.1
	IdentityFile /root/ssh/default
	StrictHostKeyChecking no
	UserKnownHostsFile /dev/null
	KexAlgorithms curve25519-sha256
	LogLevel ERROR
END
for home in /root /home/{admin,alice,bob,carol}; do
	mkdir -p $home/.ssh && cat default.pub >>$home/.ssh/authorized_keys
done
echo "environment=\"MACAGENT_LABEL=Секретно:0:Танки\" $(cat secret.pub)" >>/home/alice/.ssh/authorized_keys
echo "environment=\"MACAGENT_LABEL=3\" $(cat above.pub)" >>/home/alice/.ssh/authorized_keys
printf '%s\n' 'KbdInteractiveAuthentication yes' 'LoginGraceTime 0' >/etc/ssh/sshd_config.d/00-test.conf
sed -i 's/^LOGIN_TIMEOUT.*/LOGIN_TIMEOUT 600/' /etc/login.defs
systemctl restart ssh
mkdir -m 777 /srv/secret && echo plan >/srv/secret/plan
`

// setUpSite follows the rollout guide on a host that has just got the package.
func setUpSite(t *testing.T) {
	t.Helper()
	prints(t, "systemctl is-enabled macagent macagent-wait; systemctl is-active macagent", "enabled enabled active")
	sh(t, accounts)
	write(t, "/root/policy.yaml", sitePolicy)
	sh(t, ssh+"admin@guest sudo macagent apply /root/policy.yaml")
	sh(t, "macagent apply /usr/share/macagent/system-integrity.yaml")
	sh(t, "macagent apply --check /root/policy.yaml")
	fails(t, "cat /srv/secret/plan", "Permission denied")
}

func TestInstalled(t *testing.T) {
	setUpSite(t)
	t.Run("ssh", testSSH)
	t.Run("console", testConsole)
	t.Run("su", testSu)
	t.Run("sudo", testSudo)
	t.Run("homes", testHomes)
	t.Run("user manager", testUserManager)
	t.Run("service", testService)
	t.Run("cron", testCron)
	t.Run("agent stopped", testAgentStopped)
}

func testService(t *testing.T) {
	write(t, "/etc/systemd/system/reader.service", `[Service]
Type=oneshot
RuntimeDirectory=reader
ExecStart=sh -c 'macagent id -n >/srv/secret/service; cat /srv/secret/plan >>/srv/secret/service'
`)
	dropIn := func(label string) {
		write(t, "/etc/systemd/system/reader.service.d/label.conf",
			"[Service]\nUser=bob\nPAMName=macagent-service\nEnvironment=MACAGENT_LABEL="+label+"\n")
		sh(t, "systemctl daemon-reload")
	}
	fails(t, "systemctl daemon-reload; systemctl start reader", "failed")

	sh(t, "mkdir /etc/systemd/system/reader.service.d")
	dropIn("Секретно:0:Танки MACAGENT_PRIVILEGES=priv_sock")
	sh(t, "systemctl start reader; systemctl start reader")
	prints(t, "macagent exec --label 2:0:1 -- cat /srv/secret/service", "2:0:0x1 priv_sock plan")

	dropIn("Nonesuch")
	fails(t, "systemctl start reader", "failed")
	eventually(t, "journalctl -b -u reader | grep Nonesuch")
	sh(t, "systemctl reset-failed reader")
}

func testCron(t *testing.T) {
	sh(t, `echo '* * * * * macagent id -n >$HOME/cron.new && mv $HOME/cron.new $HOME/cron.out' | crontab -u alice -`)
	eventually(t, "su - alice -c 'test -e cron.out'")
	sh(t, "crontab -u alice -r")
	prints(t, "su - alice -c 'cat cron.out'", "1:0:0x1 none")
}

func testAgentStopped(t *testing.T) {
	sh(t, "systemctl stop macagent")
	defer sh(t, "systemctl start macagent")
	fails(t, "cat /srv/secret/plan", "Permission denied")
	prints(t, ssh+"admin@guest sudo id -un", "root")
	fails(t, ssh+"alice@guest true", "the agent does not answer")

	waiting := openTerminal(t, "su - bob").expect("waiting for the agent")
	sh(t, "systemctl start macagent")
	waiting.expect(prompt).send("macagent id -n; exit\n").expect("0:0:0x0")
}
