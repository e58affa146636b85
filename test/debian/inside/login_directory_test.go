//go:build debian

package inside

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

const loginPolicy = `
levels: {Не секретно: 0, ДСП: 1, Секретно: 2, Совершенно секретно: 3}
categories: {Танки: 0x1, Самолёты: 0x2}
clearances:
  alice: {levels: 0..2, categories: [Танки], default: "ДСП:0:Танки"}
  bob: {levels: 0..3}
  "%contractors": {levels: 0}
  "%Tank Crew": {levels: 1..2, categories: [Танки]}
  "@pilots": {levels: 0..1, categories: [Самолёты]}
  Erik@Corp: {levels: 3}
  Admin: {levels: 0}
  "%nonesuch": {levels: 0}
paths:
  - {path: /srv/secret, label: "Секретно:0:Танки", recursive: true}
`

const slapdConfig = `
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
modulepath /usr/lib/ldap
moduleload back_mdb
database mdb
suffix dc=corp
directory /srv/ldap
`

const sssdConfig = `
[sssd]
domains = corp
services = nss, pam
[domain/corp]
id_provider = ldap
ldap_uri = ldap://127.0.0.1
ldap_search_base = dc=corp
ldap_id_use_start_tls = false
ldap_auth_disable_tls_never_use_in_production = true
case_sensitive = false
timeout = 300
ldap_opt_timeout = 120
ldap_search_timeout = 120
ldap_network_timeout = 120
`

// directory has dana, who is in both groups, and erik and fay, who are in neither.
func directory() string {
	text := "dn: dc=corp\nobjectClass: domain\n\n"
	for i, user := range []string{"dana", "erik", "fay"} {
		text += fmt.Sprintf("dn: uid=%s,dc=corp\nobjectClass: account\nobjectClass: posixAccount\ncn: %[1]s\nuidNumber: %d\n"+
			"gidNumber: 100\nhomeDirectory: /home/%[1]s\nloginShell: /bin/bash\nuserPassword: secret\n\n", user, 20000+i)
	}
	for i, group := range []string{"tank crew", "pilots"} {
		text += fmt.Sprintf("dn: cn=%s,dc=corp\nobjectClass: posixGroup\ngidNumber: %d\nmemberUid: dana\n\n", group, 30000+i)
	}
	return text
}

// loginHost sets up, once, what the tests of logins share.
func loginHost(t *testing.T) {
	t.Helper()
	if _, err := os.Stat("/root/logins-ready"); err == nil {
		return
	}
	sh(t, accounts)
	write(t, "/root/slapd.conf", slapdConfig)
	write(t, "/root/directory.ldif", directory())
	write(t, "/etc/sssd/sssd.conf", sssdConfig)
	write(t, "/root/policy.yaml", loginPolicy)
	sh(t, `groupadd -U carol contractors
		mkdir /srv/ldap; slapadd -q -f /root/slapd.conf -l /root/directory.ldif; slapd -f /root/slapd.conf -h ldap://127.0.0.1
		chmod 600 /etc/sssd/sssd.conf; systemctl mask sssd-{nss,pam,sudo,ssh,autofs,pac}.socket; systemctl start sssd`)
	eventually(t, "id dana")
	sh(t, `for user in dana erik fay; do cp -r /etc/skel /home/$user; chown -R $user: /home/$user; done
		macagent apply /root/policy.yaml; macagent apply /usr/share/macagent/system-integrity.yaml
		touch /root/logins-ready`)
}

// says checks that a script succeeds and prints each of the texts.
func says(t *testing.T, script string, texts ...string) {
	t.Helper()
	out, err := try(script)
	for _, text := range texts {
		if err != nil || !strings.Contains(strings.Join(strings.Fields(out), " "), text) {
			t.Errorf("%s: %v\n%s\nwant: %s", script, err, out, text)
		}
	}
}

func TestLoginDirectory(t *testing.T) {
	loginHost(t)
	t.Run("groups and names", func(t *testing.T) {
		prints(t, "su carol -c 'macagent id -n'", "0:0:0x0 none")
		prints(t, "su erik -c 'macagent id -n'", "3:0:0x0 none")
		prints(t, "su fay -c 'macagent id -n' | head -1", "0:63:0x0")
		prints(t, "MACAGENT_LABEL=2:0:1 su DANA -c 'macagent id -n; cat /srv/secret/plan'", "2:0:0x1 none plan")
		prints(t, "MACAGENT_LABEL=1:0:2 su dana -c 'macagent id -n'", "1:0:0x2 none")
		fails(t, "MACAGENT_LABEL=2:0:2 su dana -c true", "outside the clearance")
	})
	t.Run("warnings", func(t *testing.T) {
		warnings := []string{`"Admin" matches nobody: there is no such user, though there is "admin"`, `"%nonesuch" matches nobody`}
		says(t, "macagent apply --check /root/policy.yaml", append(warnings, "have no clearance", ": admin")...)
		says(t, "macagent status", append(warnings, "no clearance: admin warning:")...)
		prints(t, "macagent status | grep -c 'matches nobody'; runuser -u bob macagent status | grep -c clearance || true", "2 0")
	})
	t.Run("clearance", func(t *testing.T) {
		says(t, "macagent clearance Dana", "user: dana", "member of these groups", "entry: @pilots: levels", "entry: %Tank Crew: levels")
		says(t, "macagent clearance fay", "no clearance", "logs in at: Не секретно:High")
		says(t, "macagent exec --label 3 --user erik -- macagent clearance", "own entry", "Erik@Corp")
		fails(t, "runuser -u bob macagent clearance alice", "needs root")
		fails(t, "macagent clearance nonesuch", "no such user")
	})
	t.Run("names are shown", func(t *testing.T) {
		fails(t, "macagent exec --label 0 --user fay -- cat /srv/secret/plan", "Permission denied")
		eventually(t, "macagent events --user Fay@corp --path /srv/secret | grep -w fay")
		says(t, "touch /srv/owned; chown fay:pilots /srv/owned; macagent ls /srv/owned", "fay pilots")
	})
	// Debian's lines for SSSD end the account stack at a local user.
	t.Run("the question is asked", func(t *testing.T) {
		for user, question := range map[string]string{"alice": `Танки \[`, "dana": `Самолёты or .*Танки \[`} {
			openTerminal(t, ssh+"-o PreferredAuthentications=keyboard-interactive "+user+"@guest macagent id -n").
				expect("Password: ").send("secret\n").
				expect("Label, up to .*" + question + ".*: ").send("2:0:1\n").expect("2:0:0x1")
		}
	})
	t.Run("without the agent", func(t *testing.T) {
		prints(t, "for user in admin fay carol dana erik nonesuch; do ! macagent pam lacks-clearance $user || echo $user; done", "admin fay")
	})
}

// smbd opens a PAM session and then serves the files itself.
func TestLoginSamba(t *testing.T) {
	loginHost(t)
	sh(t, `mkdir -p -m 777 /srv/high; macagent label set 0:High /srv/high
		printf '[high]\npath = /srv/high\nread only = no\n[global]\ninterfaces = lo\nbind interfaces only = yes\nload printers = no\n' >>/etc/samba/smb.conf
		for user in admin carol; do printf 'secret\nsecret\n' | smbpasswd -sa $user; done
		systemctl start smbd`)
	defer sh(t, "systemctl stop smbd")
	put := func(user string) string {
		return "smbclient -t 200 //127.0.0.1/high -U " + user + "%secret -c 'put /etc/hostname " + user + "'"
	}
	sh(t, put("admin"))
	fails(t, put("carol"), "NT_STATUS")
	prints(t, "ls /srv/high", "admin")
	eventually(t, "journalctl -b | grep 'samba would work for carol at its own label'")
}
