//go:build debian

package inside

import (
	"testing"
	"time"
)

func (term *terminal) changePassword(old, next string) *terminal {
	term.t.Helper()
	return term.expect("(?i)current password: ").send(old + "\n").
		expect("New password: ").send(next + "\n").
		expect("Retype new password: ").send(next + "\n")
}

// setPassword gives a user the password "secret", and returns a command that succeeds once it is another.
func setPassword(t *testing.T, user string) (changed string) {
	t.Helper()
	hash := "grep ^" + user + ": /etc/shadow | cut -d: -f2"
	return "test \"$(" + hash + ")\" != '" + sh(t, "echo "+user+":secret | chpasswd -c SHA512; "+hash) + "'"
}

func TestLoginPasswords(t *testing.T) {
	loginHost(t)
	// SSSD brings pam_pwquality, but not its dictionary.
	write(t, "/etc/security/pwquality.conf", "dictcheck = 0\n")
	const next = "quite-another-7"
	t.Run("at level 0", func(t *testing.T) {
		changed := setPassword(t, "bob")
		start := time.Now()
		fails(t, "echo wrong | su bob -c passwd", "password unchanged")
		openTerminal(t, ssh+"-t bob@guest 'passwd -S; passwd; echo status $?'").
			expect("bob P ").changePassword("secret", next).expect("status 0")
		sh(t, changed)
		noDenials(t, start)
		prints(t, "macagent label get -n /etc/shadow", "0:63:0x0 /etc/shadow")
	})
	t.Run("refused", func(t *testing.T) {
		fails(t, atSecret+"passwd", "Log in at level 0")
		fails(t, "macagent exec --label 0 -- macagent passwd", "root's password")
		fails(t, "macagent exec --label 0 --user bob -- macagent passwd </etc/hostname", "not files")
		fails(t, `printf '%s\n' new-one-77 new-one-77 | MACAGENT_LABEL=0 su alice -c 'sudo passwd bob'`, "password unchanged")
	})
	t.Run("expired, by ssh at a classified default", func(t *testing.T) {
		changed := setPassword(t, "alice")
		sh(t, "passwd --expire alice")
		openTerminal(t, ssh+"alice@guest").changePassword("secret", next).expect("updated successfully")
		sh(t, changed)
	})
	t.Run("expired, at the console", func(t *testing.T) {
		setPassword(t, "alice")
		sh(t, "passwd --expire alice")
		openTerminal(t, "agetty --noclear - vt100").
			expect("login: $").send("alice\n").expect("Password: ").send("secret\n").
			changePassword("secret", next).
			expect("Label, up to .*: ").send("2:0:1\n").
			expect(prompt).send("macagent id -n; exit\n").expect("2:0:0x1")
	})
	setPassword(t, "alice")
}

func TestLoginClassifiedSession(t *testing.T) {
	loginHost(t)
	t.Run("directories", func(t *testing.T) {
		start := time.Now()
		const dirs = "/dev/shm /var/tmp /run/lock $XDG_RUNTIME_DIR"
		prints(t, ssh+"alice@guest 'for dir in "+dirs+"; do echo kept >$dir/mine; cat $dir/mine; done'", "kept kept kept kept")
		prints(t, ssh+"-i /root/ssh/secret alice@guest 'for dir in "+dirs+"; do test -e $dir/mine || echo none; done'", "none none none none")
		sh(t, "test ! -e /var/tmp/mine -a ! -e /dev/shm/mine")
		noDenials(t, start)
	})
	t.Run("screen", func(t *testing.T) {
		openTerminal(t, ssh+"alice@guest").expect("gets no agent or X11 forwarding").
			expect(prompt).send("screen -q -S work sh\n").
			expect(`\$ `).send("echo in $STY; macagent id -n\n").expect(`in \d+\.work`).expect("1:0:0x1").
			send("\x01d").expect("detached").expect(prompt).send("exit\n").expect("logout")
		prints(t, "su alice -c 'screen -S work -X quit'", "")
	})
	t.Run("crontab", func(t *testing.T) {
		sh(t, "echo '@yearly true' | crontab -u alice -")
		fails(t, "echo | su alice -c 'crontab -'", "a classified session cannot change a crontab")
		prints(t, "su alice -c 'crontab -l'; crontab -u alice -r", "@yearly true")
	})
	t.Run("a directory's user has a name", func(t *testing.T) {
		prints(t, "MACAGENT_LABEL=2:0:1 su dana -c 'export SSS_NSS_USE_MEMCACHE=NO; id -un; getent group 30001; macagent id -n'", "dana pilots:*:30001:dana 2:0:0x1 none")
	})
	t.Run("run0", func(t *testing.T) {
		prints(t, "run0 --user=alice --pipe macagent id -n | cat", "1:0:0x1 none")
	})
}

func TestLoginLog(t *testing.T) {
	loginHost(t)
	read := func(label string) string {
		return "macagent exec --label " + label + " -- cat /var/log/macagent-sessions/2-0x1-" + sh(t, "id -u alice") + ".log"
	}
	sh(t, ssh+"-i /root/ssh/secret alice@guest 'logger kept-line; sudo /bin/echo kept-command'")
	eventually(t, read("3:0:3")+" | grep 'sudo.*COMMAND=/bin/echo kept-command'")
	says(t, read("2:0:1"), "alice: kept-line")
	for _, label := range []string{"0:High", "3:0:2"} {
		fails(t, read(label), "Permission denied")
	}
	fails(t, ssh+"-i /root/ssh/secret alice@guest 'sudo truncate -s0 /var/log/macagent-sessions/2-0x1-$(id -u).log'", "Permission denied")
	// sshd has the session's mounts, and still reaches the system log.
	sh(t, ssh+"-i /root/ssh/secret alice@guest 'echo $SSH_CLIENT' >/root/client")
	eventually(t, `read address port _ </root/client; journalctl -b | grep "Disconnected from user alice $address port $port"`)
	const elsewhere = "{ journalctl -b; macagent events; } | grep -c "
	prints(t, elsewhere+"kept- || true", "0")

	sh(t, "cp /etc/macagent/config.yaml /root; echo 'events: {forward_classified_log: true, sinks: [{type: journald}]}' >/etc/macagent/config.yaml")
	defer sh(t, "cp /root/config.yaml /etc/macagent")
	sh(t, "systemctl restart macagent; "+atSecret+"'logger sent-line'")
	eventually(t, "journalctl -b | grep sent-line")
}
