//go:build guest

package guest

import (
	"strings"
	"testing"
)

func TestASessionIsNamedForItsCommand(t *testing.T) {
	host := enforcingHost(t)
	log := host.Events()
	host.As("1").Command("/usr/bin/true", "password").Succeeds()
	session := log.Wait("the session", func(e Event) bool { return e.Event.Action == "session-started" })
	if session.Process.Name != "true" || !strings.Contains(session.Line, `"command":"/usr/bin/true"`) || strings.Contains(session.Line, "password") {
		t.Errorf("got %s", session.Line)
	}
}

// One test, because a fresh start of the agent is dear.
func TestRescueIsAuditedAndAShipperReadsIt(t *testing.T) {
	host := enforcingHost(t)
	backup, log := host.Path("backup"), host.Events()
	host.Macagent("backup", backup).Succeeds()
	if made := awaitAction(t, log, "backup-made"); made.Event.Outcome != "success" || made.User.ID != "0" {
		t.Errorf("got %+v", made)
	}
	host.StopAgent()
	host.As("0").Macagent("unload").Refused()
	host.Macagent("unload").Succeeds()
	host.Macagent("restore", host.Path("missing")).Exits(1)
	host.Macagent("restore", backup).Succeeds()

	shipped := host.Path("logs") + "/events.jsonl"
	host.WriteConfig("events: {sinks: [{type: file, path: " + shipped + ", group: alice}]}")
	host.StartAgent()
	if restored := awaitAction(t, log, "backup-restored"); restored.File.Path != backup || restored.Process.Name != "macagent" {
		t.Errorf("got %+v", restored)
	}
	if text := log.String(); strings.Count(text, `"agent-unloaded"`) != 1 || strings.Count(text, `"backup-restored"`) != 1 {
		t.Errorf("got %s", text)
	}

	eventually(t, "the second sink", func() bool { return len(wholeLines(shipped)) >= 2 })
	host.As("0:63").User("alice").Read(shipped).Allowed().Says("agent-unloaded")
	host.As("0:63").User("bob").Read(shipped).Refused()
	host.As("0:1").User("alice").Read(shipped).Denied("integrity")
	host.As("3:63").User("alice").Read(shipped).Denied("level")
}
