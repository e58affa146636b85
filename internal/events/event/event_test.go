package event_test

import (
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/events/eventtest"
	"macagent/internal/events/spool"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

func TestSpoolKeepsEveryField(t *testing.T) {
	e := eventtest.ExampleDenial()
	e.Time = time.Unix(0, e.Time.UnixNano())
	e.Subject.Privileges, e.Old, e.Failure, e.Objects = labels.Sig, eventtest.Label("255:255:-1:ccnr"), "no\xff", 3
	e.Recursive, e.Permissive, e.Truncated, e.Peer, e.Process.UID = true, true, true, 8, 5
	e.Address, e.LostIn, e.LostRecords = netip.MustParseAddrPort("[::1]:2"), event.LostInAgent, 4
	e.Table, e.Refusals = "threads", 6
	e.Lowered, e.Declassified, e.Highest, e.Offline = 7, 2, eventtest.Label("3:1:2:ssi"), true
	e.Message = "a line"
	e.HostPath, e.Container = "/srv/host", "abc"
	e.Source, e.Cause = netip.MustParseAddr("192.0.2.2"), "a packet is forged"
	e.Command, e.Service, e.Granted, e.Tree = "./run", "a.service", labels.Chmac, "/srv"
	e.File = maps.FileID{Inode: 1 << 40, Device: 2, Generation: 3}
	for _, v := range []reflect.Value{reflect.ValueOf(e), reflect.ValueOf(e.Process)} {
		for i := range v.NumField() {
			if v.Field(i).IsZero() && v.Type().Field(i).Name != "ObjectHidden" {
				t.Fatalf("the test leaves %s unset", v.Type().Field(i).Name)
			}
		}
	}
	header := spool.Header{Run: e.Run, Sequence: e.Sequence, Holds: spool.Tally{Records: 1, Denials: 1}}
	record := event.AppendRecord(nil, &e)
	if got := event.Unpack(nil, spool.Batch{Header: header, Payload: record}); len(got) != 1 || got[0] != e {
		t.Errorf("got\n%+v\nwant\n%+v", got, e)
	}
	got := event.Unpack(nil, spool.Batch{Header: header, Payload: record[:20]})
	if len(got) != 1 || got[0].Action != event.EventsLost || got[0].Count != 1 {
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
		if got := event.ContainerID(cgroup); got != want {
			t.Errorf("%s: got %q", cgroup, got)
		}
	}
}

func TestTheManualListsEveryAction(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/events.md")
	eventtest.Must(t, err)
	for action := range event.Actions {
		if !strings.Contains(string(manual), "`"+string(action)+"`") {
			t.Errorf("docs/events.md lacks %s", action)
		}
	}
}
