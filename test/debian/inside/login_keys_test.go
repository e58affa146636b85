//go:build debian

package inside

import (
	"strings"
	"testing"
)

// A second sshd has another PAM service, and shows in each session's environment
// the label of the line that it used.
const gateConfig = `
ListenAddress 127.0.0.1
Port 2200
Port 2202
Port 2203
PidFile none
UsePAM yes
PAMServiceName gate
LoginGraceTime 0
PerSourcePenalties no
PermitUserEnvironment MACAGENT_LABEL
AuthorizedKeysFile /srv/keys/%u .ssh/authorized_keys2
AuthorizedKeysCommand /bin/grep -hF %k /srv/keys/served-%u
AuthorizedKeysCommandUser nobody
TrustedUserCAKeys /root/ssh/above.pub
AuthorizedPrincipalsFile /srv/keys/principals
Subsystem sftp internal-sftp
Match LocalPort 2202
	SetEnv MACAGENT_LABEL=2
Match LocalPort 2203
	ForceCommand internal-sftp
`

func startGate(t *testing.T) {
	t.Helper()
	loginHost(t)
	write(t, "/etc/ssh/gate_config", gateConfig)
	sh(t, `mkdir -p /srv/keys; cp /etc/pam.d/sshd /etc/pam.d/gate
		systemd-run --quiet --collect -u gate -p Type=notify /usr/sbin/sshd -D -f /etc/ssh/gate_config`)
	t.Cleanup(func() { sh(t, "systemctl stop gate") })
}

func TestLoginKeys(t *testing.T) {
	startGate(t)
	sh(t, `cd /root/ssh; for ca in secret above; do ssh-keygen -q -s $ca -I test -n ops default.pub; mv default-cert.pub by-$ca; done`)
	expand := strings.NewReplacer("KEY", sh(t, "cat /root/ssh/default.pub"), "SIGNER", sh(t, "cat /root/ssh/secret.pub"),
		"ONE", `environment="MACAGENT_LABEL=1"`, "TWO", `environment="MACAGENT_LABEL=2"`, "|", "\n").Replace
	const moved, second, served, principals = "/srv/keys/bob", "/home/bob/.ssh/authorized_keys2", "/srv/keys/served-bob", "/srv/keys/principals"
	type files = map[string]string
	lay := func(t *testing.T, lines files) {
		for _, path := range []string{moved, second, served, principals} {
			write(t, path, expand(lines[path])+"\n")
		}
	}
	for name, c := range map[string]struct {
		files          files
		options, level string
	}{
		"from another host":     {files{moved: `from="192.0.2.1",TWO KEY|KEY`}, "", "0"},
		"from this one":         {files{moved: `expiry-time="20010101",ONE KEY|from="127.0.0.0/8",Environment="MACAGENT_LABEL=2" KEY|KEY`}, "", "2"},
		"authorized_keys2":      {files{second: "ONE KEY", served: "TWO KEY"}, "", "1"},
		"AuthorizedKeysCommand": {files{served: "TWO KEY"}, "", "2"},
		"cert-authority":        {files{moved: `cert-authority,ONE SIGNER|cert-authority,principals="ops",TWO SIGNER`}, "-o CertificateFile=/root/ssh/by-secret", "2"},
		"TrustedUserCAKeys":     {files{principals: "TWO dev|ONE ops"}, "-o CertificateFile=/root/ssh/by-above", "1"},
		"a port for a label":    {files{moved: "ONE KEY"}, "-p 2202", "2"},
	} {
		t.Run(name, func(t *testing.T) {
			lay(t, c.files)
			prints(t, ssh+c.options+" -p 2200 bob@guest 'echo ${MACAGENT_LABEL:-0}; macagent id -n'", c.level+" "+c.level+":0:0x0 none")
		})
	}
	t.Run("a file that sshd distrusts", func(t *testing.T) {
		lay(t, files{moved: "TWO KEY", second: "ONE KEY"})
		sh(t, "chmod 666 "+moved)
		defer sh(t, "chmod 644 "+moved)
		prints(t, ssh+"-p 2200 bob@guest 'echo $MACAGENT_LABEL; macagent id -n'", "1 1:0:0x0 none")
	})
	t.Run("forced internal-sftp", func(t *testing.T) {
		lay(t, files{moved: "TWO KEY"})
		fails(t, ssh+"-p 2203 bob@guest </dev/null", "force sftp-server")
	})
	t.Run("internal-sftp", func(t *testing.T) {
		sh(t, "mkdir -p -m 777 /srv/{high,low}; macagent label set 0:High /srv/high")
		write(t, "/srv/keys/admin", expand("KEY|"))
		put := func(user, path string) string {
			return "echo put /etc/hostname " + path + " | sftp -F /root/ssh/config -P 2200 -b - " + user + "@guest"
		}
		lay(t, files{moved: "KEY"})
		sh(t, put("admin", "/srv/high/by-sftp")+"; rm /srv/high/by-sftp; "+put("bob", "/srv/low/first"))
		fails(t, put("bob", "/srv/high/by-sftp"), "Permission denied")
		lay(t, files{moved: "TWO KEY"})
		fails(t, put("bob", "/srv/low/second"), "Permission denied")
	})
	t.Run("low root", func(t *testing.T) {
		write(t, "/srv/keys/root", expand("KEY|"))
		prints(t, ssh+"-p 2200 root@guest id -u", "0")
		sh(t, "echo 'clearances: {root: {levels: 0}}' >/root/low.yaml; macagent apply /root/low.yaml")
		defer sh(t, "macagent apply /root/policy.yaml")
		fails(t, ssh+"-p 2200 root@guest id -u", "cannot hold root")
	})
}
