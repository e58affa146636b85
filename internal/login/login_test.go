package login

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"macagent/internal/api"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

var (
	root  = User{Name: "root"}
	alice = User{Name: "alice", UID: 1000}

	system = labels.Subject{Label: labels.Label{Integrity: labels.DefaultHigh}, Privileges: labels.Setmac}
	tanks  = policy.Grant{{Key: "%tanks", Clearance: policy.Clearance{MinLevel: 1, MaxLevel: 2, Categories: 1, Privileges: labels.Sig, Default: at(1).Label}}}
	both   = append(policy.Grant{{Key: "%staff", Clearance: policy.Clearance{MaxLevel: 3}}}, tanks...)
	high   = policy.Grant{{Key: "alice", Clearance: policy.Clearance{Integrity: labels.DefaultHigh, Default: system.Label}}}
)

func at(level uint8) labels.Subject {
	return labels.Subject{Label: labels.Label{Classification: labels.Classification{Level: level}}}
}

func TestDecide(t *testing.T) {
	for name, c := range map[string]struct {
		request Request
		grant   policy.Grant
		caller  labels.Subject
		want    string
	}{
		"default":               {Request{User: alice}, tanks, system, "1:0:0x0 sig"},
		"chosen":                {Request{User: alice, Label: "2:0:1"}, tanks, system, "2:0:0x1 sig"},
		"below the range":       {Request{User: alice, Label: "0"}, tanks, system, "outside the clearance"},
		"too much integrity":    {Request{User: alice, Label: "1:1"}, tanks, system, "outside the clearance"},
		"no clearance":          {Request{User: alice}, nil, system, "kept"},
		"choice without one":    {Request{User: alice, Label: "1"}, nil, system, "has no clearance"},
		"confined su":           {Request{User: alice}, tanks, at(2), "kept"},
		"confined su, too high": {Request{User: alice}, tanks, at(3), "outside the clearance"},
		"confined su, choosing": {Request{User: alice, Label: "1"}, tanks, at(2), "cannot change its label"},
		"user manager":          {Request{User: alice, Service: serviceUserManager}, tanks, system, "no systemd user manager"},
		"low root by ssh":       {Request{User: root, Service: serviceSSH}, tanks, system, "cannot hold root"},
		"low root at a console": {Request{User: root, Service: serviceConsole}, tanks, system, "1:0:0x0 sig"},
		"sshd by another name":  {Request{User: root, Service: "gate", Program: "sshd-session"}, tanks, system, "cannot hold root"},
		"one group's label":     {Request{User: alice, Label: "3"}, both, system, "3:0:0x0 none"},
		"both groups' label":    {Request{User: alice, Label: "2"}, both, system, "2:0:0x0 sig"},
		"neither group's label": {Request{User: alice, Label: "3:0:1"}, both, system, "for %tanks, 3:"},
		"a file server":         {Request{User: alice, Service: "samba"}, tanks, system, "at its own label"},
		"one at the label":      {Request{User: alice, Service: "samba"}, tanks, at(1), "kept"},
		"one with a High user":  {Request{User: alice, Service: "samba"}, high, system, "0:63:0x0"},
		"a declared executor":   {Request{User: alice, Service: "portal", Executes: true}, tanks, system, "1:0:0x0"},
		"forced internal-sftp":  {Request{User: alice, Service: serviceSSH, InternalSFTP: true}, tanks, system, "force sftp-server"},
		"service":               {Request{Service: serviceUnit, Label: "3:1", Privileges: "chmac"}, tanks, system, "3:1:0x0 chmac"},
		"service, no label":     {Request{Service: serviceUnit}, nil, system, "sets no MACAGENT_LABEL"},
		"service, bad word":     {Request{Service: serviceUnit, Label: "1", Privileges: "nonesuch"}, nil, system, "nonesuch"},
	} {
		c.request.Service = cmp.Or(c.request.Service, "su")
		subject, err := decide(c.request, api.Login{Grant: c.grant, Caller: c.caller})
		got := "kept"
		if err != nil {
			got = err.Error()
		} else if subject != nil {
			got = subject.String() + " " + subject.Privileges.String()
		}
		if !strings.Contains(got, c.want) || err != nil && subject != nil {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOnlyARealChoiceIsOffered(t *testing.T) {
	if got, want := question(Request{}, api.Login{Grant: tanks, Caller: system}), "Label, up to 2:"; !strings.HasPrefix(got, want) {
		t.Errorf("asked %q, want %q...", got, want)
	}
	for _, facts := range []api.Login{
		{Caller: system},
		{Grant: policy.Grant{{Clearance: policy.Clearance{MinLevel: 1, MaxLevel: 1, Default: at(1).Label}}}, Caller: system},
		{Grant: tanks, Caller: at(1)},
	} {
		if got := question(Request{}, facts); got != "" {
			t.Errorf("asked %q given %+v", got, facts)
		}
	}
}

func TestTextCannotForgeAnInstruction(t *testing.T) {
	var text strings.Builder
	out := instructions{&text}
	out.give("refuse", "x\ndone\x1b[2J")
	if err := out.bind("/a", "/home/x\ndone"); err == nil {
		t.Error("a home with a newline was accepted")
	}
	if got, want := text.String(), "refuse x?done?[2J\n"; got != want {
		t.Errorf("wrote %q, want %q", got, want)
	}
}

func TestRoster(t *testing.T) {
	dir := t.TempDir()
	expect := func(when string, forRoot, forAlice bool) {
		t.Helper()
		if r, a := lacksClearance(t.Context(), dir, root), lacksClearance(t.Context(), dir, alice); r != forRoot || a != forAlice {
			t.Errorf("%s: lets in root %v and alice %v", when, r, a)
		}
	}
	save := func(user string) {
		t.Helper()
		if err := SaveRoster(dir, &policy.Policy{Clearances: map[string]policy.Clearance{user: tanks[0].Clearance}}); err != nil {
			t.Fatal(err)
		}
	}
	expect("no roster", true, false)
	save(policy.Everyone)
	expect("everyone", true, false)
	save("root")
	expect("root", false, true)
	if err := os.Truncate(filepath.Join(dir, rosterName), 20); err != nil {
		t.Fatal(err)
	}
	expect("half a roster", true, false)
}
