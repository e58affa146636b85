package sshd

import (
	"crypto/ed25519"
	"crypto/rand"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/crypto/ssh"

	"macagent/internal/accounts"
)

func signer(t *testing.T, seed string) ssh.Signer {
	t.Helper()
	s, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed([]byte(strings.Repeat(seed, ed25519.SeedSize))))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func text(key ssh.PublicKey) string { return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))) }

func loginOf(t *testing.T) Login {
	t.Helper()
	user, err := accounts.Find(t.Context(), strconv.Itoa(os.Getuid()))
	if err != nil {
		t.Fatal(err)
	}
	user.Home = t.TempDir()
	if err := os.Chmod(user.Home, 0o700); err != nil {
		t.Fatal(err)
	}
	return Login{User: user, Connection: "192.0.2.7 4000 192.0.2.1 22", Host: "Desk.example"}
}

// TestLoginKeys in test/debian holds the common cases against the real sshd.
func TestTheLineThatAdmitsAKey(t *testing.T) {
	key, ca := signer(t, "k").PublicKey(), signer(t, "c")
	cert := &ssh.Certificate{Key: key, CertType: ssh.UserCert, ValidPrincipals: []string{"ops"}, ValidBefore: ssh.CertTimeInfinity}
	if err := cert.SignCert(rand.Reader, ca); err != nil {
		t.Fatal(err)
	}
	expand := strings.NewReplacer("KEY", text(key), "CA", text(ca.PublicKey()), "CERT", text(cert),
		"ONE", `environment="L=1"`, "TWO", `environment="L=2"`, "|", "\n").Replace

	for _, c := range []struct{ used, first, second, want string }{
		{"KEY", "rubbish|# TWO KEY|KEY|TWO KEY", "", ""},
		{"KEY", `no-pty,Environment="L=Top secret:0:A,B",TWO KEY`, "", "Top secret:0:A,B"},
		{"KEY", "TWO CA", "ONE KEY", "1"},
		{"KEY", `from="10.0.0.0/8",TWO KEY|KEY`, "", ""},
		{"KEY", `from="192.0.2.0/24",TWO KEY|KEY`, "", "2"},
		{"KEY", `from="192.0.2.7/24,*",TWO KEY|ONE KEY`, "", "1"},
		{"KEY", `from="*.EXAMPLE",TWO KEY|KEY`, "", "2"},
		{"KEY", `from="*,!192.0.2.?",TWO KEY|ONE KEY`, "", "1"},
		{"KEY", `from="*",from="*",TWO KEY|ONE KEY`, "", "1"},
		{"KEY", `expiry-time="20010101",TWO KEY|expiry-time="29990101Z",ONE KEY|KEY`, "", "1"},
		{"KEY", `cert-authority,TWO KEY|principals="ops",TWO KEY|ONE KEY`, "", "1"},
		{"KEY", `nonesuch,TWO KEY|ONE KEY`, "", "error: several lines"},
		{"KEY", `nonesuch,TWO KEY|TWO KEY|ONE KEY`, "", "2"},
		{"KEY", "TWO CA", "", "error: no line"},
		{"CERT", `TWO KEY|TWO CA|cert-authority,TWO CA|cert-authority,principals="dev,ops",ONE CA`, "", "1"},
	} {
		l := loginOf(t)
		l.AuthInfo = expand("password|publickey " + c.used + "|")
		for name, lines := range map[string]string{"first": c.first, "second": c.second} {
			if err := os.WriteFile(filepath.Join(l.User.Home, name), []byte(expand(lines)), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if err := syscall.Mkfifo(filepath.Join(l.User.Home, "fifo"), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := KeyVariable(t.Context(), parseConfig("authorizedkeysfile fifo first %h/sec*\n"), l, "L")
		if want, fails := strings.CutPrefix(c.want, "error: "); fails != (err != nil) || fails && !strings.Contains(err.Error(), want) || !fails && got != want {
			t.Errorf("%s and %q: got %q (%v), want %q", c.first, c.second, got, err, c.want)
		}
	}
}

func TestTheListenersOptionsAreKept(t *testing.T) {
	for title, want := range map[string][]string{
		"sshd: /opt/sshd -D [listener] 0 of 10-100 startups":            {"/opt/sshd"},
		"sshd: /opt/sshd -Def /x -p 2 -oA=b -o C d e [listener] 1 of 9": {"/opt/sshd", "-f", "/x", "-o", "A=b", "-o", "C d e"},
		"/sbin/init": {defaultProgram},
	} {
		if program, args := parseTitle(title); !slices.Equal(append([]string{program}, args...), want) {
			t.Errorf("%q gave %s %q", title, program, args)
		}
	}
}

func TestSplitWords(t *testing.T) {
	if got, want := splitWords(`/bin/x  "a b"c '' d\ e \n`), []string{"/bin/x", "a bc", "", "d e", `\n`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
