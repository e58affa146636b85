//go:build debian

package inside

import (
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	atSecret = "MACAGENT_LABEL=2:0:1 su - alice -c "
	prompt   = `\$ $`
)

func testSSH(t *testing.T) {
	start := time.Now()
	prints(t, ssh+"alice@guest 'macagent id -n; pwd'", "1:0:0x1 none /home/alice")
	prints(t, ssh+"bob@guest macagent id -n", "0:0:0x0 none")
	prints(t, ssh+"carol@guest 'macagent id -n; cat /srv/secret/plan'", "1:0:0x0 readsearch plan")
	prints(t, ssh+"-i /root/ssh/secret alice@guest 'macagent id -n; cat /srv/secret/plan'", "2:0:0x1 none plan")
	prints(t, `echo 'put /etc/hostname sent' | sftp -F /root/ssh/config -b - alice@guest >/dev/null
		su - alice -c 'macagent label get -n sent'`, "1:0:0x1 sent")

	openTerminal(t, ssh+"-o PreferredAuthentications=keyboard-interactive alice@guest").
		expect("Password: ").send("secret\n").
		expect(`Label, up to .*: `).send("2:0:1\n").
		expect(prompt).send("macagent id -n; cat /srv/secret/plan; exit\n").
		expect(`2:0:0x1\s+none\s+plan`).expect("logout")
	noDenials(t, start)

	fails(t, ssh+"alice@guest cat /srv/secret/plan", "Permission denied")
	fails(t, ssh+"-i /root/ssh/above alice@guest true", "outside the clearance")
}

// testConsole uses agetty and login as a virtual console does.
func testConsole(t *testing.T) {
	logIn := func(label string) *terminal {
		return openTerminal(t, "agetty --noclear - vt100").
			expect("login: $").send("alice\n").
			expect("Password: ").send("secret\n").
			expect(`Label, up to Секретно:\w+:Танки \[ДСП:\w+:Танки\]: `).send(label + "\n")
	}
	start := time.Now()
	logIn("").expect(prompt).send("macagent id -n; exit\n").expect(`1:0:0x1`).expect("logout")
	logIn("секретно::танки").
		expect(prompt).send("nano letter\n").
		expect("GNU nano").send("typed\x0f").
		expect("File Name to Write|Write to File").send("\r").
		expect("Wrote 1 line").send("\x18").
		expect(prompt).send("cat ~/letter; macagent label get -n letter; pwd; exit\n").
		expect(`typed\s+2:0:0x1\s+letter\s+/home/alice`).expect("logout")
	noDenials(t, start)
	logIn("3").expect("outside the clearance")
}

// testVirtualConsole types at the real tty1, which outlives its sessions.
func testVirtualConsole(t *testing.T) {
	answer := func(shown, keys string) {
		t.Helper()
		eventually(t, "grep -a '"+shown+" *$' /dev/vcs1")
		tty, err := unix.Open("/dev/tty1", unix.O_RDWR|unix.O_NOCTTY, 0)
		if err != nil {
			t.Fatal(err)
		}
		defer unix.Close(tty)
		for _, key := range []byte(keys + "\n") {
			if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(tty), unix.TIOCSTI, uintptr(unsafe.Pointer(&key))); errno != 0 {
				t.Fatal(errno)
			}
		}
	}
	answer("guest login:", "alice")
	answer("Password:", "secret")
	answer("]:", "2:0:1")
	answer("~\\$", "macagent id -n")
	eventually(t, "grep -a 2:0:0x1 /dev/vcs1")
	fails(t, "macagent exec --label 0 --user alice -- sh -c ': </dev/tty1'", "Permission denied")
	answer("~\\$", "exit")

	answer("guest login:", "bob")
	answer("Password:", "secret")
	answer("~\\$", "macagent id -n >/dev/tty1")
	eventually(t, "grep -a 0:0:0x0 /dev/vcs1")
	answer("~\\$", "exit")
}

func testSu(t *testing.T) {
	prints(t, "su alice -c 'macagent id -n'", "1:0:0x1 none")
	prints(t, atSecret+"'macagent id -n'", "2:0:0x1 none")
	fails(t, "MACAGENT_LABEL=2:0:2 su alice -c true", "lacks the categories Самолёты")
	fails(t, "MACAGENT_LABEL=2 su admin -c true", "has no clearance")

	// From a confined session the label stays, and must suit the new user.
	const confined = "macagent exec --label 1:0:1 -- "
	prints(t, confined+"su carol -c 'macagent id -n'", "1:0:0x1 none")
	prints(t, confined+"su root -c 'macagent id -n'", "1:0:0x1 none")
	fails(t, confined+"su bob -c true", "outside the clearance")
	fails(t, confined+"env MACAGENT_LABEL=2:0:1 su alice -c true", "cannot change its label")
}

func testSudo(t *testing.T) {
	prints(t, ssh+"alice@guest 'sudo id -u 2>/dev/null; sudo -i macagent id -n 2>/dev/null'", "0 1:0:0x1 none")
	fails(t, ssh+"alice@guest sudo macagent label clear /etc/hostname", "chmac")
	prints(t, ssh+"admin@guest sudo -u alice macagent id -n | head -1", "0:63:0x0")
	prints(t, ssh+"admin@guest sudo macagent label get -n /srv/secret/plan", "2:0:0x1 /srv/secret/plan")
}

func testHomes(t *testing.T) {
	start := time.Now()
	prints(t, atSecret+"'echo high >note; echo high >/tmp/note; test -O .bashrc -a -w .bashrc; cat note /tmp/note'", "high high")
	prints(t, "su - alice -c 'test ! -e note -a ! -e /tmp/note && echo low >note && cat note'", "low")
	prints(t, "MACAGENT_LABEL=0 su - alice -c 'test ! -e note -a ! -e /tmp/note && touch real'; ls /home/alice", "real")
	prints(t, "MACAGENT_LABEL=2:0:1 su - carol -c 'test ! -e note && cat /tmp/note'", "high")
	prints(t, atSecret+"'cat note'", "high")
	noDenials(t, start)
	fails(t, "cat /home/.macagent/alice-*-2-0x1/note", "cat:")
}

func testUserManager(t *testing.T) {
	prints(t, ssh+"admin@guest systemctl --user is-active default.target", "active")
	prints(t, ssh+`bob@guest 'test -n "$XDG_SESSION_ID" && ! pgrep -u bob -x systemd'`, "")
	prints(t, "systemctl --failed --no-legend", "")
}
