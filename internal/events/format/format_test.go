package format

import (
	"encoding/json"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/leodido/go-syslog/v4/rfc5424"
	"pgregory.net/rapid"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestMain(m *testing.M) { eventtest.Main(m) }

func testRenderer() *Renderer {
	r := NewRenderer(Source{Version: "1.2", Names: func() *labels.Names { return eventtest.ExampleNames }})
	r.Refresh()
	r.host = "depot"
	return r
}

func TestDenialInEachFormat(t *testing.T) {
	r, e := testRenderer(), eventtest.ExampleDenial()
	const message = "cat[41] at Секретно:Low:Самолёты was denied read on /srv/plan.txt at Секретно:Low:Танки by categories"
	const reason = "categories 0x2 may not read categories 0x1"
	for _, c := range []struct{ got, want string }{
		{string(r.AppendECS(nil, &e)), `{"@timestamp":"2026-03-04T05:06:07.890123Z","message":"` + message + `",` +
			`"event":{"id":"0000000000000abc-9","sequence":9,"kind":"event","category":["intrusion_detection","file"],` +
			`"type":["access","denied"],"action":"access-denied","outcome":"failure","reason":"` + reason + `","module":"macagent"},` +
			`"host":{"name":"depot","hostname":"depot"},` +
			`"process":{"pid":41,"name":"cat","executable":"/usr/bin/cat","parent":{"pid":40}},"user":{"id":"0","name":"root"},` +
			`"file":{"path":"/srv/plan.txt"},"macagent":{"subject":"2:0:0x2","subject_name":"Секретно:Low:Самолёты",` +
			`"object":"2:0:0x1","object_name":"Секретно:Low:Танки","object_type":"file","access":"read","rule":"categories",` +
			`"mode":"enforce","count":1,"login":{"id":"1000","name":"alice"},"cgroup":{"id":"77","path":"/user.slice"}},` +
			`"agent":{"type":"macagent","version":"1.2"},"ecs":{"version":"8.11.0"}}`},
		{string(r.AppendCEF(nil, &e)), `CEF:0|macagent|macagent|1.2|access-denied|access denied|5|rt=1772600767890 ` +
			`externalId=0000000000000abc-9 dvchost=depot msg=` + message + ` reason=` + reason + ` spid=41 sproc=/usr/bin/cat ` +
			`suid=0 suser=root cn1=1000 cn1Label=loginUid cn2=40 cn2Label=parentPid cs6=/user.slice cs6Label=cgroup cs1=2:0:0x2 cs1Label=subject ` +
			`flexString1=Секретно:Low:Самолёты flexString1Label=subjectName ` +
			`filePath=/srv/plan.txt cs2=2:0:0x1 cs2Label=object flexString2=Секретно:Low:Танки flexString2Label=objectName ` +
			`cat=file act=read cs3=categories cs3Label=rule cnt=1 cs5=enforce cs5Label=mode outcome=failure`},
		{string(r.AppendText(nil, &e)), e.Time.Local().Format("2006-01-02 15:04:05.000") + "  root (login alice): " + message},
	} {
		if c.got != c.want {
			t.Errorf("got\n%s\nwant\n%s", c.got, c.want)
		}
	}
}

func TestMessages(t *testing.T) {
	for want, edit := range map[string]func(*event.Event){
		"would be denied read on /srv/plan.txt": func(e *event.Event) { e.Permissive = true },
		"was denied read on (label)":            func(e *event.Event) { e.Permissive, e.Kind, e.Path = true, maps.ObjectLabel, "" },
		"a process at Секретно":                 func(e *event.Event) { e.Process = event.Process{} },
		"by categories, 12 times":               func(e *event.Event) { e.Count = 12 },
		"on (process, pid 7) at":                func(e *event.Event) { e.Path, e.Kind, e.Peer = "", maps.ObjectProcess, 7 },
		"on [::1]:53 at":                        func(e *event.Event) { e.Path, e.Address = "", netip.MustParseAddrPort("[::1]:53") },
		"switched the mode to permissive":       func(e *event.Event) { e.Action, e.Permissive, e.Rule = event.ModeChanged, true, 0 },
		"was refused: needs High":               func(e *event.Event) { e.Action, e.Failure = event.AgentUnloaded, "needs High" },
		"relabelled /srv/plan.txt and all below it from ДСП": func(e *event.Event) {
			e.Action, e.Recursive, e.Old, e.Rule = event.LabelChanged, true, eventtest.Label("1"), 0
		},
	} {
		e := eventtest.ExampleDenial()
		edit(&e)
		if got := testRenderer().Message(&e); !strings.Contains(got, want) {
			t.Errorf("%q does not say %q", got, want)
		}
	}
}

var hostileName = rapid.Custom(func(t *rapid.T) string {
	pieces := rapid.SliceOfN(rapid.OneOf(
		rapid.SampledFrom([]string{
			"\n", "\r", `"`, `\`, "|", "=", " ", " cs3=level", "\x1b[2J", "\x7f", "\u009b", "\u2028", "\u202e",
			"\xff", "\xd0", "\xed\xa0\x80", "\ufffd", "\ufeff", "план", "😀", "]", "'", `\x41`, "\U000e0001",
		}),
		rapid.Map(rapid.SliceOfN(rapid.Byte(), 1, 8), func(b []byte) string { return string(b) }),
	), 1, 6).Draw(t, "pieces")
	name := strings.Join(pieces, "")
	if rapid.Bool().Draw(t, "long") {
		name = strings.Repeat(name, 4096)[:4096]
	}
	return name
})

var cefKey = regexp.MustCompile(`(?:^| )([A-Za-z0-9]+)=`)

// parseCEF splits an extension at its unescaped equals signs.
func parseCEF(t rapid.TB, line string) map[string]string {
	extension := strings.SplitN(line, "|", 8)[7]
	fields, keys := map[string]string{}, cefKey.FindAllStringSubmatchIndex(extension, -1)
	for i, key := range keys {
		end := len(extension)
		if i+1 < len(keys) {
			end = keys[i+1][0]
		}
		name, value := extension[key[2]:key[3]], extension[key[1]:end]
		if _, twice := fields[name]; twice || strings.ContainsAny(strings.NewReplacer(`\\`, "", `\=`, "").Replace(value), `\=`) {
			t.Fatalf("bad or repeated %s in %s", name, line)
		}
		fields[name] = strings.NewReplacer(`\\`, `\`, `\=`, "=").Replace(value)
	}
	return fields
}

func TestAnyNameGivesOneValidRecord(t *testing.T) {
	r, plain := testRenderer(), eventtest.ExampleDenial()
	keys := len(parseCEF(t, string(r.AppendCEF(nil, &plain))))
	rapid.Check(t, func(t *rapid.T) {
		e := eventtest.ExampleDenial()
		p := &e.Process
		e.Path, p.Executable, p.Cgroup = hostileName.Draw(t, "path"), hostileName.Draw(t, "exe"), hostileName.Draw(t, "cgroup")
		p.Name = hostileName.Draw(t, "name")
		p.Name = p.Name[:min(len(p.Name), 15)]

		eventtest.CheckPrintable(t, r.AppendText(nil, &e))
		for _, line := range [][]byte{r.AppendECS(nil, &e), r.appendASCIIECS(nil, &e)} {
			eventtest.CheckPrintable(t, line)
			got := eventtest.ParseLines(t, line)[0]
			original := got.Macagent.Base64
			for _, name := range [][3]string{
				{e.Path, got.File.Path, string(original.Path)},
				{p.Name, got.Process.Name, string(original.Name)},
				{p.Executable, got.Process.Executable, string(original.Executable)},
			} {
				if name[2] != name[0] && (name[2] != "" || name[1] != name[0]) {
					t.Fatalf("cannot recover %q from %s", name[0], line)
				}
			}
		}

		cef := r.AppendCEF(nil, &e)
		eventtest.CheckPrintable(t, cef)
		fields := parseCEF(t, string(cef))
		if len(fields) != keys || fields["cs3"] != "categories" || fields["filePath"] != event.Tail(event.Visible(e.Path), cefString) {
			t.Fatalf("the names changed the fields: %q", fields)
		}

		for _, format := range []string{ECS, CEF} {
			syslog := NewSyslog(10, format)
			checkSyslog(t, syslog.Append(r, nil, &e), format)
			datagram := syslog.Datagram(r, nil, e)
			if len(datagram) > MaxDatagram {
				t.Fatalf("a datagram of %d bytes", len(datagram))
			}
			checkSyslog(t, datagram, format)
		}
	})
}

func checkSyslog(t rapid.TB, line []byte, format string) {
	eventtest.CheckPrintable(t, line)
	parsed, err := rfc5424.NewParser(rfc5424.WithCompliantMsg()).Parse(line)
	eventtest.Must(t, err)
	m := parsed.(*rfc5424.SyslogMessage)
	if *m.Priority != 84 || *m.Hostname != "depot" || *m.Appname != "macagent" || *m.MsgID != "access-denied" {
		t.Fatalf("wrong header: %.100s", line)
	}
	if format == ECS && !json.Valid([]byte(*m.Message)) || format == CEF && !strings.HasPrefix(*m.Message, "\ufeffCEF:0|") {
		t.Fatalf("wrong body: %.200s", line)
	}
}
