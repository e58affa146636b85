package query

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/policy"
	"macagent/internal/units"
)

// testHost has every file that it is asked for, but a container's only by the host's path.
type testHost struct{ event.Event }

func (h testHost) Find(path string, _ maps.FileID) *File {
	object := maps.Object{Label: h.Object, Assignable: true, Kind: maps.Durable, Mode: unix.S_IFREG}
	if h.Kind == maps.ObjectDirectory {
		object.Mode = unix.S_IFDIR
	}
	if event.ContainerID(h.Process.Cgroup) != "" && path != h.HostPath {
		return nil
	}
	return &File{path, object}
}

func (testHost) Clearances(user string, _ uint32) []Clearance {
	c := policy.Clearance{MaxLevel: 2, Categories: 2, Default: eventtest.Label("1")}
	return map[string][]Clearance{"alice": {{"alice", c}}, "bob": {{"%staff", c}}}[user]
}

func (testHost) Service(unit string) (string, policy.Service) {
	return (&policy.Policy{Services: map[string]policy.Service{"db.service": {
		Subject: labels.Subject{Label: eventtest.Label("2")}, Skip: []string{"/var/log/db"},
		Given: []units.Place{{Path: "/run/db.pid", Kind: units.File}, {Path: "/srv/my db", Kind: units.Directory}},
	}}}).Service(unit)
}

func (testHost) SystemLabel() labels.Label { return eventtest.Label("0:63") }

func groupOf(t rapid.TB, e event.Event) Group {
	e.Rule = labels.Decide(e.Subject, e.Object, e.Access)
	g := grouping{fold: true, tallies: map[groupKey]*groupTally{}}
	g.add(&e)
	eventtest.Must(t, g.finish(context.Background(), testHost{e}, eventtest.ExampleNames))
	return g.Groups[0]
}

func service(unit string) event.Process {
	return event.Process{PID: 7, LoginUID: event.NoLoginUID, Executable: "/usr/sbin/x", Cgroup: "/system.slice/" + unit}
}

func login(name string, uid uint32) event.Process {
	return event.Process{PID: 7, UID: uid, LoginUID: uid, User: name, LoginUser: name, Executable: "/usr/bin/x", Cgroup: "/system.slice/cron.service"}
}

func denial(p event.Process, subject string, access labels.Access, path, object string) event.Event {
	e := eventtest.ExampleDenial()
	e.Process, e.Subject.Label, e.Access, e.Path, e.Object = p, eventtest.Label(subject), access, path, eventtest.Label(object)
	if strings.HasSuffix(path, "/") {
		e.Kind, e.Path = maps.ObjectDirectory, filepath.Clean(path)
	}
	return e
}

func TestFixesAreInTheAdministratorsTerms(t *testing.T) {
	const r, w = labels.Read, labels.Write
	alice, container := login("alice", 1000), service("docker-"+strings.Repeat("a", 64)+".scope")
	for _, c := range []struct {
		denial   event.Event
		expected bool
		want     []string // a part of each fix
	}{
		{denial(alice, "2:0:2", r, "/srv/plan", "2:0:1"), true, []string{
			`clearances"alice": {levels: "0..Секретно", categories: "Танки,Самолёты", default: "ДСП:Low:0x0"}`,
			`- {path: "/srv/plan", label: "Секретно:Low:0x0"}declassifies it`,
		}},
		{denial(alice, "1", r, "/srv/dir/", "2"), true, []string{"alice logs in at Секретно:Low:0x0, as the clearance already allows"}},
		{denial(login("bob", 1001), "1", r, "/srv/dir/", "3"), true, []string{"takes the place of %staff"}},
		{denial(login("carol", 1002), "0:63", r, "/srv/dir/", "1"), true, []string{`"carol": {levels: "0..ДСП", default:`}},
		{denial(login("root", 0), "0:63", r, "/srv/dir/", "1"), true, []string{"macagent exec --label 1:63:0x0 -- /usr/bin/x"}},
		{denial(service("nginx.service"), "0:1", w, "/var/log/nginx/log", "0:63"), false, []string{
			"macagent service set nginx.service 0:63:0x0", "macagent label set 0:1:0x0 /var/log/nginx/log",
		}},
		{denial(service("nginx.service"), "2", w, "/srv/dir/", "0"), false, []string{"label set 2:0:0x0 /srv/dir"}},
		{denial(service("db@main.service"), "2", w, "/srv/dir/", "0"), false, []string{
			"macagent service set db.service 2:0:0x0 --file /run/db.pid --dir '/srv/my db' --dir /srv/dir --skip /var/log/dbservices",
		}},
		{denial(service("db@main.service"), "2", r, "/srv/dir/", "3"), false, []string{
			`"db.service": {label: "3:Low:0x0", directories: ["/srv/my db"], files: ["/run/db.pid"], skip: ["/var/log/db"]}` +
				"systemctl restart db@main.service",
		}},
		{denial(service("systemd-tmpfiles-clean.service"), "0:63", r, "/srv/dir/", "2"), true, nil},
		{denial(container, "2", w, "/", "0"), true, nil},
		{denial(container, "1", r, "/srv/plan", "2"), true, nil},
	} {
		g := groupOf(t, c.denial)
		good := g.Expected == c.expected && strings.HasPrefix(g.Verdict, doingTheirJob) == c.expected && len(g.Fixes) == len(c.want)
		for i := 0; good && i < len(c.want); i++ {
			f := g.Fixes[i]
			good = strings.Contains(f.Command+f.Section+f.Entry+f.Then+f.Caution, c.want[i])
		}
		if !good {
			t.Errorf("got %+v\nwant %q", g, c.want)
		}
	}
}

func TestAContainersFileIsFixedByTheHostsPath(t *testing.T) {
	e := denial(service("libpod-"+strings.Repeat("a", 64)+".scope"), "2", labels.Write, "/data/", "0")
	e.HostPath, e.File = "/srv/volume", maps.FileID{Inode: 12}
	if g := groupOf(t, e); g.HostPath != e.HostPath || len(g.Fixes) != 1 || g.Fixes[0].Command != "macagent label set 2:0:0x0 /srv/volume" {
		t.Errorf("got %+v", g)
	}
	e.HostPath = "/etc/ssl"
	if g := groupOf(t, e); g.HostPath != e.HostPath || len(g.Fixes) > 0 {
		t.Errorf("got %+v", g)
	}
}

func TestARefusedPacketIsExplainedByItsCause(t *testing.T) {
	for cause, expected := range map[string]bool{"is outside the peer's range": true, "has a malformed label": false} {
		e := denial(login("root", 0), "2", labels.Write, "", "1")
		e.Kind, e.Cause = maps.ObjectNetwork, "a packet to 192.0.2.1:80 "+cause
		if g := groupOf(t, e); g.Expected != expected || !strings.HasSuffix(g.Verdict, e.Cause+".") || len(g.Fixes) > 0 {
			t.Errorf("got %+v", g)
		}
	}
}

func TestAGroupHasAFixForEachOfItsUsers(t *testing.T) {
	g := grouping{tallies: map[groupKey]*groupTally{}}
	var e event.Event
	for _, p := range []event.Process{login("alice", 1000), login("bob", 1001), login("alice", 1000)} {
		e = denial(p, "1", labels.Read, "/srv/plan", "3")
		g.add(&e)
	}
	eventtest.Must(t, g.finish(t.Context(), testHost{e}, eventtest.ExampleNames))
	if len(g.Groups) != 1 || g.Groups[0].Origin != "alice, bob" || len(g.Groups[0].Fixes) != 3 {
		t.Fatalf("got %+v", g.Groups)
	}
	// Scripts count on every fix having a command.
	if fix := g.Groups[0].Fixes[1]; fix.Login != "bob" || fix.Command != "macagent exec --label 3:0:0x0 --user bob -- /usr/bin/x" {
		t.Errorf("got %+v", fix)
	}
}

func TestNoFixTouchesTheSystem(t *testing.T) {
	paths := strings.Fields("/ /run/ /run/sudo/ts/ /dev/shm/ /dev/shm/a /etc/.pwd.lock /tmp/ /var/tmp/ /var/log/ /var/log/wtmp /home/alice/ /srv/")
	shipped, err := policy.Load("../../../packaging/policy/system-integrity.yaml")
	eventtest.Must(t, err)
	for _, entry := range shipped.Paths {
		if paths = append(paths, string(entry.Path)+"/"); entry.Recursive && entry.Path != "/opt" {
			paths = append(paths, string(entry.Path)+"/a/b")
		}
	}
	for _, path := range paths {
		for _, p := range []event.Process{login("alice", 1000), login("root", 0), service("nginx.service")} {
			for subject, object := range map[string]string{"2": "0", "0": "0:63"} {
				if g := groupOf(t, denial(p, subject, labels.Write, path, object)); len(g.Fixes) > 0 || !g.Expected {
					t.Errorf("got %+v", g)
				}
			}
		}
	}
}

func TestEveryFixClearsItsGroup(t *testing.T) {
	anyLabel := rapid.Custom(func(t *rapid.T) labels.Label {
		small := rapid.Uint8Max(3)
		return labels.Label{
			Classification: labels.Classification{Level: small.Draw(t, "level"), Categories: labels.Categories(small.Draw(t, "categories"))},
			Integrity:      labels.Integrity(small.Draw(t, "integrity")),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		e := denial(login("root", 0), "0", labels.Access(rapid.IntRange(1, 7).Draw(t, "access")), "/srv/plan", "0")
		e.Subject.Label, e.Object = anyLabel.Draw(t, "subject"), anyLabel.Draw(t, "object")
		e.Object.Flags = rapid.SampledFrom([]labels.Flags{0, labels.SSI, labels.IInh}).Draw(t, "flags")
		if labels.Decide(e.Subject, e.Object, e.Access) == labels.Allowed {
			return
		}
		fixes := groupOf(t, e).Fixes
		if len(fixes) != 2 || labels.Decide(labels.Subject{Label: fixes[0].Label}, e.Object, e.Access) != labels.Allowed ||
			labels.Decide(e.Subject, fixes[1].Label, e.Access) != labels.Allowed ||
			strings.HasPrefix(fixes[1].Caution, "declassifies") == fixes[1].Label.Dominates(e.Object.Classification) {
			t.Fatalf("%v to %v on %v: %+v", e.Subject, e.Access, e.Object, fixes)
		}
	})
}

func TestProposedEntriesAreAPolicy(t *testing.T) {
	const name = "/srv/\"a\": {b}\n#\xff"
	fixes := groupOf(t, denial(login("alice", 1000), "2:0:2", labels.Read, name, "3:0:1")).Fixes
	text := ""
	for _, fix := range fixes {
		eventtest.CheckPrintable(t, []byte(fix.Entry))
		text += fix.Section + ":\n  " + fix.Entry + "\n"
	}
	path := filepath.Join(t.TempDir(), "policy.yaml")
	eventtest.Must(t, os.WriteFile(path, []byte(text), 0o600))
	file, err := policy.Load(path)
	eventtest.Must(t, err)
	merged, names, err := new(policy.Policy).Merge(file, eventtest.ExampleNames)
	eventtest.Must(t, err)
	eventtest.Must(t, merged.Clearances["alice"].Allows(fixes[0].Label, names))
	if paths, err := policy.ParsePaths(file.Paths, names); err != nil || paths[0].Path != name || paths[0].Label != fixes[1].Label {
		t.Errorf("%s gives %+v, %v", text, paths, err)
	}
}

func TestGroupKeepsTheReleasedFields(t *testing.T) {
	e := denial(login("root", 0), "1", labels.Read, "/srv/plan", "2")
	e.Time = time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)
	line, err := json.Marshal(groupOf(t, e))
	eventtest.Must(t, err)
	var got, released map[string]any
	eventtest.Must(t, json.Unmarshal(line, &got))
	eventtest.Must(t, json.Unmarshal([]byte(`{"program":"/usr/bin/x","target":"/srv/plan","rule":"level","access":"read",
		"subject":"1:0:0x0","subject_name":"ДСП:Low:0x0","object":"2:0:0x0","object_name":"Секретно:Low:0x0","count":1,
		"first":"2026-03-04T05:06:07Z","last":"2026-03-04T05:06:07Z"}`), &released))
	for key, want := range released {
		if got[key] != want {
			t.Errorf("%s is %v, want %v", key, got[key], want)
		}
	}
	for _, want := range []string{
		`"fixes":[{"change":"subject","label":"2:0:0x0","command":"macagent exec --label 2:0:0x0 -- /usr/bin/x"`,
		`{"change":"object","label":"1:0:0x0","command":"macagent label set 1:0:0x0 /srv/plan"`, `"caution":"declassifies it"`,
	} {
		if !strings.Contains(string(line), want) {
			t.Errorf("%s lacks %s", line, want)
		}
	}
}

func TestOnlyKnownProgramsProbe(t *testing.T) {
	const journald = "/usr/lib/systemd/systemd-journald"
	for _, c := range []struct {
		program, path string
		access        labels.Access
		probe         bool
	}{
		{journald, "/proc/12", labels.Read, true},
		{"/usr/bin/ps", "/proc/12/cmdline", labels.Read, true},
		{journald, "/proc/12/oom_adj", labels.Write, false},
		{journald, "/proc/12/mem", labels.Read, false},
		{journald, "/proc/12x", labels.Read, false},
		{journald, "/srv/plan", labels.Read, false},
		{"/usr/bin/cat", "/proc/12/cmdline", labels.Read, false},
		{"/home/alice/ps", "/proc/12/cmdline", labels.Read, false},
	} {
		g := groupOf(t, denial(event.Process{PID: 1, Executable: c.program}, "0:63", c.access, c.path, "2"))
		if (g.Probe != "") != c.probe || c.probe && (len(g.Fixes) > 0 || !strings.HasPrefix(g.Target, anyProcess)) {
			t.Errorf("%+v gives %+v", c, g)
		}
	}
}
