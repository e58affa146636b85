//go:build guest

package guest

import "testing"

func TestPermissiveModeReportsLabelsAndSwitchesLive(t *testing.T) {
	host := enforcingHost(t)
	secret, open := host.File("2"), host.Dir("")
	reader, writer := host.As("1"), host.As("2:0:0x1")
	reader.Read(secret).Denied("level")

	events := host.Events()
	host.Macagent("mode", "permissive").Succeeds()
	defer host.Macagent("mode", "enforce")
	events.Wait("the switch", func(e Event) bool { return e.Event.Action == "mode-changed" && e.Macagent.Mode == "permissive" })
	host.Macagent("status").Succeeds().Says("permissive")
	if event := reader.Read(host.File("3")).Prints(contents).Reported("level"); event.Macagent.Mode != "permissive" {
		t.Errorf("wrong mode in %s", event.Line)
	}
	reader.Read(secret).Prints(contents)
	host.Macagent("explain", "--as", "1", "read", secret).Exits(1).Says("permissive")
	writer.Create(open + "/new").Allowed()
	host.HasLabel("2:0:0x1", open+"/new")
	// What would outlast the mode is refused in it too.
	reader.Macagent("label", "clear", secret).Exits(1).Says("chmac")

	host.Macagent("mode", "enforce").Succeeds()
	host.Macagent("mode").Prints("enforce\n")
	reader.Read(secret).Refused()
	reader.Read(open + "/new").Denied("level")
	writer.Read(open + "/new").Allowed()
}

func TestModeComesFromTheConfigOrTheFlagAtEachStart(t *testing.T) {
	host := enforcingHost(t)
	secret := host.File("2")

	host.Configure("mode: permissive")
	host.As("1").Read(secret).Allowed()
	host.Configure("mode: permissive", "--mode", "enforce")
	host.As("1").Read(secret).Refused()

	host.Macagent("mode", "permissive").Succeeds()
	host.Configure("")
	host.As("1").Read(secret).Refused()
}

func TestOnlyTrustedRootSwitchesTheModeOrTakesABackup(t *testing.T) {
	host := enforcingHost(t)
	for rule, s := range map[string]Subject{
		"integrity": host.As("0:31").Priv("chmac", "setmac", "readsearch"),
		"level":     host.As("1:63"),
		"privilege": host.As("0:63").User("alice"),
	} {
		s.Macagent("mode", "permissive").Exits(1).Reported(rule)
		if backup := s.Macagent("backup", "-").Exits(1); backup.Output != "" {
			t.Errorf("%v got %d bytes", s, len(backup.Output))
		}
	}
	host.Macagent("mode").Prints("enforce\n")

	host.As("0:63").Macagent("mode", "enforce").Succeeds()
	if host.As("0:63").Macagent("backup", "-").Succeeds().Output == "" {
		t.Error("the backup is empty")
	}
}
