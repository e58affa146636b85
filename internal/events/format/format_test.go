package events

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/leodido/go-syslog/v4/rfc5424"
	"pgregory.net/rapid"

	"macagent/internal/events/spool"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestDenialInEachFormat(t *testing.T) {
	r, e := testRenderer(), exampleDenial()
	const message = "cat[41] at Секретно:Low:Самолёты was denied read on /srv/plan.txt at Секретно:Low:Танки by categories"
	const reason = "categories 0x2 may not read categories 0x1"
	for _, c := range []struct{ got, want string }{
		{string(r.appendECS(nil, &e)), `{"@timestamp":"2026-03-04T05:06:07.890123Z","message":"` + message + `",` +
			`"event":{"id":"0000000000000abc-9","sequence":9,"kind":"event","category":["intrusion_detection","file"],` +
			`"type":["access","denied"],"action":"access-denied","outcome":"failure","reason":"` + reason + `","module":"macagent"},` +
			`"host":{"name":"depot","hostname":"depot"},` +
			`"process":{"pid":41,"name":"cat","executable":"/usr/bin/cat","parent":{"pid":40}},"user":{"id":"0","name":"root"},` +
			`"file":{"path":"/srv/plan.txt"},"macagent":{"subject":"2:0:0x2","subject_name":"Секретно:Low:Самолёты",` +
			`"object":"2:0:0x1","object_name":"Секретно:Low:Танки","object_type":"file","access":"read","rule":"categories",` +
			`"mode":"enforce","count":1,"login":{"id":"1000","name":"alice"},"cgroup":{"id":"77","path":"/user.slice"}},` +
			`"agent":{"type":"macagent","version":"1.2"},"ecs":{"version":"8.11.0"}}`},
		{string(r.appendCEF(nil, &e)), `CEF:0|macagent|macagent|1.2|access-denied|access denied|5|rt=1772600767890 ` +
			`externalId=0000000000000abc-9 dvchost=depot msg=` + message + ` reason=` + reason + ` spid=41 sproc=/usr/bin/cat ` +
			`suid=0 suser=root cn1=1000 cn1Label=loginUid cn2=40 cn2Label=parentPid cs6=/user.slice cs6Label=cgroup cs1=2:0:0x2 cs1Label=subject ` +
			`flexString1=Секретно:Low:Самолёты flexString1Label=subjectName ` +
			`filePath=/srv/plan.txt cs2=2:0:0x1 cs2Label=object flexString2=Секретно:Low:Танки flexString2Label=objectName ` +
			`cat=file act=read cs3=categories cs3Label=rule cnt=1 cs5=enforce cs5Label=mode outcome=failure`},
		{string(r.appendText(nil, &e)), e.Time.Local().Format("2006-01-02 15:04:05.000") + "  root (login alice): " + message},
	} {
		if c.got != c.want {
			t.Errorf("got\n%s\nwant\n%s", c.got, c.want)
		}
	}
}

func TestMessages(t *testing.T) {
	for want, edit := range map[string]func(*Event){
		"would be denied read on /srv/plan.txt": func(e *Event) { e.Permissive = true },
		"was denied read on (label)":            func(e *Event) { e.Permissive, e.Kind, e.Path = true, maps.ObjectLabel, "" },
		"a process at Секретно":                 func(e *Event) { e.Process = Process{} },
		"by categories, 12 times":               func(e *Event) { e.Count = 12 },
		"on (process, pid 7) at":                func(e *Event) { e.Path, e.Kind, e.Peer = "", maps.ObjectProcess, 7 },
		"on [::1]:53 at":                        func(e *Event) { e.Path, e.Address = "", netip.MustParseAddrPort("[::1]:53") },
		"switched the mode to permissive":       func(e *Event) { e.Action, e.Permissive, e.Rule = ModeChanged, true, 0 },
		"was refused: needs High":               func(e *Event) { e.Action, e.Failure = AgentUnloaded, "needs High" },
		"relabelled /srv/plan.txt and all below it from ДСП": func(e *Event) {
			e.Action, e.Recursive, e.Old, e.Rule = LabelChanged, true, label("1"), 0
		},
	} {
		e := exampleDenial()
		edit(&e)
		if got := testRenderer().message(&e); !strings.Contains(got, want) {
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

func checkPrintable(t rapid.TB, line []byte) {
	t.Helper()
	text := strings.Replace(string(line), "- \ufeffCEF", "", 1)
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		t.Fatalf("not one printable line: %q", line)
	}
}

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
	r, plain := testRenderer(), exampleDenial()
	keys := len(parseCEF(t, string(r.appendCEF(nil, &plain))))
	rapid.Check(t, func(t *rapid.T) {
		e := exampleDenial()
		p := &e.Process
		e.Path, p.Executable, p.Cgroup = hostileName.Draw(t, "path"), hostileName.Draw(t, "exe"), hostileName.Draw(t, "cgroup")
		p.Name = hostileName.Draw(t, "name")
		p.Name = p.Name[:min(len(p.Name), 15)]

		checkPrintable(t, r.appendText(nil, &e))
		for _, line := range [][]byte{r.appendECS(nil, &e), r.appendASCIIECS(nil, &e)} {
			checkPrintable(t, line)
			got := parseLines(t, line)[0]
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

		cef := r.appendCEF(nil, &e)
		checkPrintable(t, cef)
		fields := parseCEF(t, string(cef))
		if len(fields) != keys || fields["cs3"] != "categories" || fields["filePath"] != tail(visible(e.Path), cefString) {
			t.Fatalf("the names changed the fields: %q", fields)
		}

		for _, format := range []string{formatECS, formatCEF} {
			sink := datagramSink{format: newSyslogFormat(SinkConfig{Format: format})}
			checkSyslog(t, sink.format.append(r, nil, &e), format)
			if datagram := sink.datagram(r, e); len(datagram) > maxDatagram {
				t.Fatalf("a datagram of %d bytes", len(datagram))
			}
			checkSyslog(t, sink.buf, format)
		}
	})
}

func checkSyslog(t rapid.TB, line []byte, format string) {
	checkPrintable(t, line)
	parsed, err := rfc5424.NewParser(rfc5424.WithCompliantMsg()).Parse(line)
	must(t, err)
	m := parsed.(*rfc5424.SyslogMessage)
	if *m.Priority != 84 || *m.Hostname != "depot" || *m.Appname != "macagent" || *m.MsgID != "access-denied" {
		t.Fatalf("wrong header: %.100s", line)
	}
	if format == formatECS && !json.Valid([]byte(*m.Message)) || format == formatCEF && !strings.HasPrefix(*m.Message, "\ufeffCEF:0|") {
		t.Fatalf("wrong body: %.200s", line)
	}
}

func TestSpoolKeepsEveryField(t *testing.T) {
	e := exampleDenial()
	e.Time = time.Unix(0, e.Time.UnixNano())
	e.Subject.Privileges, e.Old, e.Failure, e.Objects = labels.Sig, label("255:255:-1:ccnr"), "no\xff", 3
	e.Recursive, e.Permissive, e.Truncated, e.Peer, e.Process.UID = true, true, true, 8, 5
	e.Address, e.LostIn, e.LostRecords = netip.MustParseAddrPort("[::1]:2"), lostInAgent, 4
	for _, v := range []reflect.Value{reflect.ValueOf(e), reflect.ValueOf(e.Process)} {
		for i := range v.NumField() {
			if v.Field(i).IsZero() && v.Type().Field(i).IsExported() {
				t.Fatalf("the test leaves %s unset", v.Type().Field(i).Name)
			}
		}
	}
	header := spool.Header{Run: e.run, Sequence: e.sequence, Holds: spool.Tally{Records: 1, Denials: 1}}
	record := appendRecord(nil, &e)
	if got := unpack(nil, spool.Batch{Header: header, Payload: record}); len(got) != 1 || got[0] != e {
		t.Errorf("got\n%+v\nwant\n%+v", got, e)
	}
	got := unpack(nil, spool.Batch{Header: header, Payload: record[:20]})
	if len(got) != 1 || got[0].Action != EventsLost || got[0].Count != 1 {
		t.Errorf("a malformed record gives %+v", got)
	}
}

func TestContainerID(t *testing.T) {
	id := strings.Repeat("0123456789abcdef", 4)
	for cgroup, want := range map[string]string{
		"/system.slice/docker-" + id + ".scope":            id,
		"/kubepods/burstable/pod1234/" + id:                id,
		"/machine.slice/libpod-" + id + ".scope/container": id,
		"/docker/" + strings.Repeat("f", 64) + "/in/" + id: id,
		"/system.slice/" + id + "0.scope":                  "",
		"/user.slice/user-1000.slice/session-" + id[1:]:    "",
	} {
		if got := containerID(cgroup); got != want {
			t.Errorf("%s: got %q", cgroup, got)
		}
	}
}
