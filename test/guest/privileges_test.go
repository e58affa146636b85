//go:build guest

package guest

import (
	"cmp"
	"testing"
)

func TestRelabellingNeedsChmacAndForIntegrityHigh(t *testing.T) {
	host := enforcingHost(t)
	for _, user := range []string{"", "alice"} {
		host.Run(cmp.Or(user, "root"), func(_ *testing.T, host *Host) {
			file := host.File("1:1")
			set := func(s Subject, label string) *Outcome { return s.User(user).Macagent("label", "set", label, file) }
			unprivileged, low, high := host.As("1:63"), host.As("0:31").Priv("chmac"), host.As("0:63").Priv("chmac")

			set(unprivileged, "2:1").Exits(1).Says("chmac").Reported("privilege")
			set(unprivileged, "1:2").Exits(1).Says("chmac")
			set(low, "1:0").Exits(1).Says("High", "31").Reported("integrity")
			set(low, "1:1:0:ssi").Exits(1).Says("High")
			low.User(user).Macagent("label", "clear", file).Exits(1).Says("High")
			host.HasLabel("1:1:0x0", file)

			set(low, "3:1:0x2").Succeeds()
			host.HasLabel("3:1:0x2", file)
			set(high, "3:63:0x2:ssi").Succeeds()
			host.HasLabel("3:63:0x2:ssi", file)
		})
	}
}

func TestChmacReachesLabelsButNotContents(t *testing.T) {
	host := enforcingHost(t)
	file := host.Dir("3:0:0x1", "sub/plan") + "/sub/plan"
	officer := host.As("0").Priv("PARSEC_CAP_CHMAC")

	officer.Macagent("label", "get", "-n", file).Prints("3:0:0x1\t" + file + "\n")
	host.As("0").Macagent("label", "get", "-n", file).Exits(1)
	officer.Read(file).Denied("level")
	host.As("3:0:0x1").Macagent("label", "get", "-n", file).Prints("3:0:0x1\t" + file + "\n")
}

func TestSetmacBelowHighGivesNoMoreThanItHas(t *testing.T) {
	host := enforcingHost(t)
	launch := func(launcher Subject, label, privileges string) *Outcome {
		return launcher.Macagent("exec", "--label", label, "--priv", privileges, "--", agentPath, "id", "-n")
	}
	low, high := host.As("0:3").Priv("setmac", "sig"), host.As("0:63").Priv("setmac").User("alice")

	launch(low, "3:1:0x1", "sig").Prints("3:1:0x1\nsig\n")
	launch(low, "3:4:0x1", "sig").Exits(125).Says("integrity").Reported("integrity")
	launch(low, "3:1:0x1", "chmac").Exits(125).Says("chmac").Reported("privilege")
	launch(high, "3:4:0x1", "chmac").Prints("3:4:0x1\nchmac\n")
}

func TestExecReturnsItsCommandsStatus(t *testing.T) {
	host := enforcingHost(t)

	host.As("1").Shell("exit 42").Exits(42)
	host.As("1").Command("no-such-command").Exits(127).Says("no-such-command")
	host.As("1").Command(host.Root).Exits(126)
	host.As("1").User("nobody-here").Command("true").Exits(125).Says("nobody-here")
	host.As("1").User("bob").Command("id", "-u").Prints("1001\n")
}

func TestConfinedRootCannotGetOut(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("2")

	for _, label := range []string{"0:0:0x0", "0:63:0x0", "1:63:0x0"} {
		root := host.As(label)
		root.Macagent("id", "-n").Prints(label + "\nnone\n")
		root.Macagent("label", "clear", file).Exits(1).Says("chmac")
		root.Macagent("exec", "--label", "2", "--", "cat", file).Exits(125).Says("setmac").Reported("privilege")
		root.Command("unshare", "--user", agentPath, "exec", "--label", "2", "--", "cat", file).Exits(125)
	}
	// Root at 0:High:0 may write the kernel, and is trusted with its pins.
	for _, label := range []string{"0:0", "0:31", "1:63"} {
		host.As(label).Macagent("unload").Exits(1)
	}

	host.Macagent("status").Succeeds()
	host.As("1").Read(file).Denied("level")
	host.As("2").Read(file).Allowed()
}

func TestRootIsTheSystemSubjectAndCannotReadSecrets(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("2")

	host.Macagent("id", "-n").Prints("0:63:0x0\nchmac,setmac,sig\n")
	if event := host.System().Read(file).Denied("level"); event.Macagent.Subject != "0:63:0x0" {
		t.Errorf("wrong subject in %s", event.Line)
	}
	host.As("2").Read(file).Allowed()
	host.System().Write(host.File("0:63")).Allowed()
}

func TestSystemPrivilegesCountOnlyWithCapMacAdmin(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("2")

	for name, prefix := range map[string][]string{
		"ordinary-user":      {"setpriv", "--reuid=1000"},
		"capability-dropped": {"setpriv", "--bounding-set=-mac_admin"},
		"user-namespace":     {"unshare", "--user", "--map-root-user"},
	} {
		host.Run(name, func(_ *testing.T, host *Host) {
			without := func(args ...string) *Outcome { return host.Command(append(append(prefix, agentPath), args...)...) }
			without("id", "-n").Prints("0:63:0x0\nnone\n")
			without("label", "clear", file).Exits(1).Says("chmac")
			without("exec", "--label", "2", "--", "true").Exits(125).Says("setmac")
		})
	}
	host.HasLabel("2:0:0x0", file)

	host.Command("setpriv", "--reuid=1000", "--inh-caps=+mac_admin", "--ambient-caps=+mac_admin",
		agentPath, "label", "clear", file).Succeeds()
	host.HasLabel("0:0:0x0", file)
}
