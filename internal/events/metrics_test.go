package events

import (
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"macagent/contrib"
	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestMetrics(t *testing.T) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	eventtest.Must(t, err)
	eventtest.Must(t, free.Close())
	opts := testOptions(t.TempDir())
	opts.Config.Metrics.Listen = free.Addr().String()
	p := openPipeline(t, opts)

	folded := kernelDenial(5, "/a")
	folded.Denials = 40
	k := new(playback).add(t, kernelDenial(5, "/a"), folded, maps.KernelEvent{Type: maps.EventLoss, Denials: 7, Peer: 1})
	k.playInto(t, p)
	p.Audit(event.Event{Action: event.LabelChanged, Failure: "needs chmac", Rule: labels.RulePrivilege})
	p.attach(k)
	settled(t, p)

	var page []byte
	eventually(t, "the endpoint", func() bool {
		response, err := http.Get("http://" + free.Addr().String() + "/metrics")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		page, err = io.ReadAll(response.Body)
		return err == nil
	})
	for _, want := range []string{
		`denials_total{rule="level"} 41`, `denials_total{rule="privilege"} 1`, `denials_total{rule="integrity"} 0`,
		`lost_denials_total{sink="",stage="kernel"} 7`, `lost_events_total{sink="",stage="kernel"} 8`,
		`sink_backlog_events{sink="stdout"} 0`, `sink_up{sink="stdout"} 1`,
		`table_entries{table="threads"} 9`, `table_limit{table="threads"} 1024`,
		`table_holder_entries{label="1:0:0x0",table="threads",uid="1000"} 6`,
		`table_holder_limit{label="1:0:0x0",table="threads",uid="1000"} 300`,
		`label_records 5`, `label_records_limit 1024`, `mode{mode="enforce"} 1`, `mode{mode="permissive"} 0`,
	} {
		if !strings.Contains(string(page), "\nmacagent_"+want+"\n") {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
	alerts, err := contrib.Files.ReadFile("prometheus/macagent.yml")
	eventtest.Must(t, err)
	for _, name := range regexp.MustCompile(`macagent_\w+`).FindAllString(string(alerts), -1) {
		if !strings.Contains(string(page), "# TYPE "+name+" ") {
			t.Errorf("an alert uses %s, which is not served", name)
		}
	}
}
