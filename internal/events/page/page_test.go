package page_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/net/html"

	"macagent/internal/events"
	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/page"
	"macagent/internal/events/query"
	"macagent/internal/labels"
)

const hostile = `"><img src=x onerror="document.title='run'"></td><script>document.title='run'</script>{{.}}`

// examplePage goes from events through a real spool to the page.
func examplePage(t *testing.T, denials int) []byte {
	pipeline, err := events.Open(events.Options{
		StateDir: t.TempDir(), Log: logrus.StandardLogger(), Stdout: io.Discard,
		Names: func() *labels.Names { return eventtest.ExampleNames },
	})
	eventtest.Must(t, err)
	defer pipeline.Close()
	for i := range denials {
		e := eventtest.ExampleDenial()
		e.Time = e.Time.Add(time.Duration(i*i) * time.Minute)
		switch i % 6 {
		case 0:
			e.Path, e.Process.Executable = "/srv/"+hostile, "/opt/"+hostile+"\u202e\n"
		case 1:
			e.Path, e.Process.Executable = fmt.Sprint("/proc/", i), "/usr/lib/systemd/systemd-journald"
		case 2:
			e.Path, e.Subject.Label, e.Rule = "/srv/"+strings.Repeat("чертёж", 30), eventtest.Label("1"), labels.RuleLevel
		}
		pipeline.Audit(e)
	}
	if denials > 0 {
		pipeline.Audit(event.Event{
			Action: event.LabelChanged, Path: "/srv/" + hostile, Recursive: true, Lowered: 9, Declassified: 4, Highest: eventtest.Label("2:0:1"),
		})
		pipeline.Audit(event.Event{Action: event.EventsLost, LostIn: event.LostInKernel, LostRecords: 12})
	}
	report, err := pipeline.Trail().Report(t.Context(), query.Viewer{Auditor: true}, query.Request{Summarize: true, Fold: true})
	eventtest.Must(t, err)
	var out bytes.Buffer
	eventtest.Must(t, page.Page{Report: report, Made: time.Now(), Label: "Секретно:High:Танки,Самолёты", Filter: "--path " + hostile}.Write(&out))
	return out.Bytes()
}

// checkPage looks at the page as a parser has understood it.
func checkPage(t *testing.T, source []byte) {
	document, err := html.Parse(bytes.NewReader(source))
	eventtest.Must(t, err)
	texts := map[string]string{}
	for node := range document.Descendants() {
		if node.Type == html.ElementNode && strings.Contains(" script img link iframe a object ", " "+node.Data+" ") {
			t.Errorf("the page has the element %s", node.Data)
		}
		for _, attribute := range node.Attr {
			for inner := range node.Descendants() {
				if attribute.Key == "id" && inner.Type == html.TextNode {
					texts[attribute.Val] += inner.Data + " "
				}
			}
		}
	}
	for id, want := range map[string]string{
		"totals":            "Denials 60 of them harmless probes 10 ",
		"timeline":          "One bar per hour",
		"labels":            "Секретно:Low:Самолёты → Секретно:Low:Танки 40",
		"user":              " 50",
		"program":           hostile + `\xe2\x80\xae\x0a 10`,
		"declassifications": hostile + " and all below it",
		"losses":            "12 events",
		"groups":            "read /srv/" + hostile,
	} {
		if got := strings.Join(strings.Fields(texts[id]), " "); !strings.Contains(got, want) {
			t.Errorf("%s: want %q in %q", id, want, got)
		}
	}
}

func TestNamesStayText(t *testing.T) { checkPage(t, examplePage(t, 60)) }

func TestAnEmptyPageSaysSo(t *testing.T) {
	if source := examplePage(t, 0); !bytes.Contains(source, []byte("No denials.")) || !page.IsPage(bytes.NewReader(source)) {
		t.Errorf("got %s", source)
	}
}
