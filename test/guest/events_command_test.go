//go:build guest

package guest

import (
	"bufio"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"
)

func TestEventsCommandFiltersAndFollows(t *testing.T) {
	host := enforcingHost(t)
	plan, tool := host.File("2:0:0x1"), host.File("0:63")
	host.As("2:0:0x2").User("alice").Read(plan).Denied("categories")
	host.As("0:1").Write(tool).Denied("integrity")
	host.As("2:0:0x1").Read(plan).Allowed()

	host.Macagent("events", "--path", plan).Succeeds().Says("relabelled "+plan, "alice: ", "was denied read on "+plan)
	for want, flags := range map[string][]string{
		plan: {"--user", "alice", "--label", "2:0:0x2", "--since", "1h"},
		tool: {"--rule", "integrity,level"},
		"":   {"--until", "2001-01-01"},
	} {
		out := host.Macagent(append([]string{"events", "--json", "--path", host.Root}, flags...)...).Succeeds().Output
		if want == "" && out != "" || want != "" && parseAudit(t, out).File.Path != want {
			t.Errorf("%q shows %s", flags, out)
		}
	}
	host.Macagent("events", "--rule", "colour").Exits(2).Says("colour")
	host.Macagent("events", "--since", "soon").Exits(2).Says("soon")

	follower := host.System().Cmd(agentPath, "events", "--follow", "--path", host.Root, "--rule", "integrity,level")
	pipe, err := follower.StdoutPipe()
	must(t, err)
	must(t, follower.Start())
	lines := bufio.NewScanner(pipe)
	for _, want := range []string{tool, plan} {
		if !lines.Scan() || !strings.Contains(lines.Text(), want) {
			t.Fatalf("want %s, got %q", want, lines.Text())
		}
		host.As("1").Read(plan).Denied("level")
	}
	must(t, follower.Process.Kill())
	_ = follower.Wait() // It reports the signal.
}

func TestReportLeadsFromPermissiveToEnforcing(t *testing.T) {
	host := enforcingHost(t)
	file := host.WriteFile(filepath.Join(host.Root, "it's a\nlog"), "")
	host.SetLabel("0:63", file)
	host.Macagent("mode", "permissive").Succeeds()
	defer host.Macagent("mode", "enforce")
	host.As("0:1").Write(file).Allowed().Reported("integrity")
	host.Macagent("mode", "enforce").Succeeds()
	host.As("0:1").Write(file).Denied("integrity")

	host.Macagent("report", "--path", host.Root).Succeeds().Says(self, "integrity", "lowers its integrity")
	var group struct {
		Count int
		Fixes []struct{ Change, Label, Command string }
	}
	must(t, json.Unmarshal([]byte(host.Macagent("report", "--json", "--path", host.Root).Succeeds().Output), &group))
	fixes := group.Fixes
	if group.Count < 2 || len(fixes) != 2 {
		t.Fatalf("got %+v", group)
	}
	host.As(fixes[0].Label).Write(file).Allowed()
	host.Command("bash", "-c", fixes[1].Command).Succeeds()
	host.As("0:1").Write(file).Allowed()
}

func TestEventsKeepClassifiedNames(t *testing.T) {
	host := enforcingHost(t)
	memo, dir := host.File("2"), host.Dir("2", "codename")
	secret := filepath.Join(dir, "codename")
	host.As("1").Read(memo).Denied("level")
	host.As("3").Write(secret).Denied("level")
	// In permissive mode a low process gets far enough to be reported with the name.
	host.Macagent("mode", "permissive").Succeeds()
	defer host.Macagent("mode", "enforce")
	log := host.Events()
	host.As("1").Read(secret).Allowed()
	host.Macagent("mode", "enforce").Succeeds()
	log.Wait("the low read", func(e Event) bool { return e.File.Path == secret })

	for _, command := range []string{"events", "report"} {
		show := func(s Subject) *Outcome { return s.Macagent(command, "--path", host.Root).Succeeds() }
		show(host.System()).Says(secret)
		show(host.As("3")).Says(secret)
		if out := show(host.As("1:63")).Says(memo, dir+"/(hidden)").Output; strings.Contains(out, "codename") {
			t.Errorf("%s shows level 1 the name:\n%s", command, out)
		}
		if out := show(host.As("3").User("bob")).Output; strings.Contains(out, host.Root) {
			t.Errorf("%s shows bob another user's denials:\n%s", command, out)
		}
	}
}
