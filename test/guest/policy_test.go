//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding/unicode"
)

const (
	exampleNamesPolicy = "levels: {Не секретно: 0, ДСП: 1, Секретно: 2}\ncategories: {Танки: 0x1, Самолёты: 0x2}\n"
	emptyPolicy        = "{levels: {}, categories: {}, integrity: {}, clearances: {}}"
)

// policyHost returns a machine whose names and clearances are removed when the test ends.
func policyHost(t *testing.T) *Host {
	host := enforcingHost(t)
	t.Cleanup(func() { host.applyPolicy(emptyPolicy).Succeeds() })
	return host
}

// policyFile writes a policy, in which $ROOT stands for the test's directory.
func (h *Host) policyFile(text string) string {
	return h.WriteFile("/tmp/"+uniqueName("policy"), strings.ReplaceAll(text, "$ROOT", h.Root))
}

func (h *Host) applyPolicy(text string, flags ...string) *Outcome {
	h.t.Helper()
	return h.Macagent(append([]string{"apply", h.policyFile(text)}, flags...)...)
}

func TestApplyChecksChangesAndThenHasNothingToDo(t *testing.T) {
	host := policyHost(t)
	plan, note := host.WriteFile(host.Root+"/tanks/plan", contents), host.WriteFile(host.Root+"/tanks/open/note", contents)
	policy := exampleNamesPolicy + `
clearances:
  alice: {levels: 0..Секретно, categories: Танки}
paths:
  - {path: $ROOT/tanks/open, label: ДСП}
  - {path: $ROOT/tanks, label: "Секретно::Танки", recursive: true}
  - {path: $ROOT/absent, label: ДСП, optional: true}
`
	difference := strings.ReplaceAll(`+ level ДСП: 1
+ level Не секретно: 0
+ level Секретно: 2
+ category Самолёты: 0x2
+ category Танки: 0x1
+ clearance alice: levels Не секретно..Секретно; categories Танки; integrity Low; privileges none; default Не секретно:Low:0x0
~ path $ROOT/tanks/open: Не секретно:Low:0x0 -> ДСП:Low:0x0 (1 object)
~ path $ROOT/tanks: Не секретно:Low:0x0 -> Секретно:Low:Танки (3 objects)
`, "$ROOT", host.Root)

	host.applyPolicy(policy, "--check").Prints(difference + "8 changes to make\n")
	host.Macagent("label", "get", plan).Prints("0:Low:0x0\t" + plan + "\n")

	events := host.Events()
	host.applyPolicy(policy).Prints(difference + "8 changes made\n")
	events.Wait("the policy", func(e Event) bool { return e.Event.Action == "policy-applied" && e.Event.Outcome == "success" })
	events.Wait("the tree", func(e Event) bool { return e.File.Path == host.Root+"/tanks" && e.Macagent.Object == "2:0:0x1" })
	host.HasLabel("2:0:0x1", plan, note)
	host.HasLabel("1:0:0x0", host.Root+"/tanks/open")
	host.As("2:0:0x1").Read(plan).Allowed()
	host.As("2:0:0x2").Read(plan).Denied("categories")

	host.RestartAgent()
	host.Macagent("label", "get", plan).Prints("Секретно:Low:Танки\t" + plan + "\n")
	asNotepadSavesIt, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().
		String(strings.NewReplacer("\n", "\r\n", "$ROOT", host.Root).Replace(policy))
	must(t, err)
	host.applyPolicy(asNotepadSavesIt).Prints("no changes\n")

	host.SetLabel("1", note)
	host.applyPolicy(policy).Says("(1 object)\n1 change made\n")
	host.HasLabel("2:0:0x1", note)
	host.HasLabel("1:0:0x0", host.Root+"/tanks/open")
}

func TestBadPolicyChangesNothing(t *testing.T) {
	host := policyHost(t)
	file := host.WriteFile(host.Root+"/a/file", contents)
	must(t, os.Link(file, host.mkdir(host.Root+"/b")+"/link"))
	const sound = exampleNamesPolicy + "paths:\n  - {path: $ROOT/a, label: ДСП, recursive: true}\n"

	for ending, says := range map[string][]string{
		"  - {path: $ROOT/missing, label: 1}":            {"line 5", "/missing: no such file"},
		"  - {path: $ROOT/b, label: Тайно}":              {"line 5", `"Тайно"`},
		"  - {path: $ROOT/b/link, label: '1:::ccnr'}":    {"line 5", "ccnr"},
		"  - {path: /proc/version, label: 1}":            {"line 5", "/proc/version"},
		"  - {path: $ROOT/b, label: 2, recursive: true}": {"line 5", "hard link"},
		"clearances: {bob: {levels: 1, default: 2}}":     {"line 5", "outside the clearance"},
		"clearance: {}": {"line 5", `unknown key "clearance"`},
	} {
		host.applyPolicy(sound+ending, "--check").Exits(1).Says(says...)
		host.applyPolicy(sound + ending).Exits(1).Says(says...)
	}
	host.Macagent("label", "get", file).Prints("0:Low:0x0\t" + file + "\n")
	host.applyPolicy(sound).Succeeds()
	host.Macagent("label", "get", file).Prints("ДСП:Low:0x0\t" + file + "\n")
}

func TestOnlyTheAdministratorAppliesAndExports(t *testing.T) {
	host := policyHost(t)
	policy := host.policyFile("clearances: {alice: {levels: 0..3}}")

	host.As("0:31").Priv("chmac", "setmac").Macagent("apply", policy).Exits(1).Reported("integrity")
	host.As("1:63").Priv("chmac", "setmac").Macagent("apply", "--check", policy).Exits(1).Says("0:63:0x0")
	host.As("0:63").Priv("chmac", "setmac").User("alice").Macagent("apply", policy).Exits(1).Says("root")
	host.As("0:63").Priv("chmac").Macagent("apply", policy).Exits(1).Says("setmac")
	host.As("0:63").Macagent("export", host.Root).Exits(1).Says("chmac")

	host.As("0:63").Priv("chmac", "setmac").Macagent("apply", policy).Says("+ clearance alice").Succeeds()
	host.As("0").Priv("chmac").Macagent("export", host.Root).Succeeds()
}

func TestConfigThatContradictsThePolicyDoesNotStopTheAgent(t *testing.T) {
	host := policyHost(t)
	host.applyPolicy(exampleNamesPolicy).Succeeds()

	host.Configure("levels: {ДСП: 5}")
	host.Macagent("status").Succeeds().Says("warning", "ДСП")
	host.As("5").Macagent("id").Prints("ДСП:Low:0x0\nnone\n")
	host.applyPolicy(exampleNamesPolicy).Exits(1).Says("disagrees", "ДСП")
	host.applyPolicy("levels: {Секретно: 2}").Succeeds()
	host.As("2:0:0x1").Macagent("id").Prints("Секретно:Low:Танки\nnone\n")
}

// openUntil fails if it ever opens the first path before the second appears.
var openUntil = action("open-until", func(c *Call) error {
	for unix.Access(c.Args[1], unix.F_OK) != nil {
		if _, err := unix.Open(c.Args[0], unix.O_RDONLY, 0); !errors.Is(err, unix.EACCES) {
			return fmt.Errorf("not refused: %w", err)
		}
	}
	return nil
})

func TestApplyNeverLowersANestedLabelOnTheWay(t *testing.T) {
	host := policyHost(t)
	secret, done := host.WriteFile(host.Root+"/top/a/secret/plan", contents), host.Path("done")
	const policy = `paths:
  - {path: $ROOT/top/a/secret, label: 2, recursive: true}
  - {path: $ROOT/top/a/secret, label: "2:::ccnr"}
  - {path: $ROOT/top, label: "0:%d", recursive: true}`
	host.applyPolicy(fmt.Sprintf(policy, 0)).Succeeds()

	wait := host.As("1").Start().Begin(openUntil, secret, done)
	for integrity := range 4 {
		host.applyPolicy(fmt.Sprintf(policy, 1+integrity)).Says("(2 objects)\n1 change made\n")
	}
	host.WriteFile(done, "")
	wait().Allowed()
	host.HasLabel("2:0:0x0", secret)
	host.As("2").Read(secret).Allowed()
}

func TestExportRestoresEveryLabelOnACopy(t *testing.T) {
	host := policyHost(t)
	from, to := host.Mount("ext4", host.Format("ext4", 0), "")+"/data", host.Mount("xfs", host.Format("xfs", 1), "")+"/copy"
	const odd = "odd \"#:\n\x1b\xff"
	for _, name := range []string{"plain", "tanks/a", "tanks/deep/b", "tanks/higher", "shared/low/c", "shared/hole", "etc/d", "план", odd} {
		host.WriteFile(from+"/"+name, contents)
	}
	must(t, errors.Join(os.Link(from+"/tanks/a", from+"/linked"), os.Symlink("plain", from+"/link")))
	host.Command("cp", "-a", from, to).Succeeds()
	host.Macagent("label", "set", "-R", "2:0:0x1", from+"/tanks").Succeeds()
	host.Macagent("label", "set", "-R", "0:63:0:iinh", from+"/etc").Succeeds()
	host.Macagent("label", "set", "-P", "1", from+"/link").Succeeds()
	host.SetLabel("3:0:-1:ccnr", from+"/shared")
	host.SetLabel("0:1:0:ehole", from+"/shared/hole")
	host.SetLabel("3:2:0x1:ssi", from+"/tanks/higher", from+"/план", from+"/"+odd)
	host.SetLabel("9", to+"/plain")
	labelsIn := func(dir string) string {
		return strings.ReplaceAll(host.Macagent("label", "get", "-Rn", dir).Succeeds().Output, dir, "")
	}

	exported := host.Macagent("export", from, "--to", to).Succeeds().Output
	if strings.Contains(exported, "tanks/deep") || strings.Contains(exported, "etc/d") {
		t.Errorf("the export lists objects whose label follows from their directory's:\n%s", exported)
	}
	host.applyPolicy(exported).Succeeds()
	if got, want := labelsIn(to), labelsIn(from); got != want || strings.Count(want, "\n") != 17 {
		t.Errorf("the copy has\n%s\nthe original has\n%s", got, want)
	}
	host.applyPolicy(exported).Prints("no changes\n")
	host.As("2:0:0x1").Read(to + "/linked").Allowed()
	host.As("1").Read(to + "/linked").Denied("level")
}

func TestExportOfTheHostAppliesToIt(t *testing.T) {
	host := policyHost(t)
	file := host.File("2:0:0x1")
	host.applyPolicy(exampleNamesPolicy + `clearances: {"*": {levels: 0..1}}`).Succeeds()

	exported := host.Macagent("export").Succeeds().Says(`"Танки": 0x1`, `"*":`, file+`", label: "Секретно:Low:Танки"`).Output
	host.applyPolicy(exported, "--check").Prints("no changes\n")

	host.applyPolicy(emptyPolicy).Succeeds()
	host.Macagent("label", "clear", file).Succeeds()
	host.applyPolicy(exported).Says("+ clearance *", "7 changes made")
	host.HasLabel("2:0:0x1", file)
}
