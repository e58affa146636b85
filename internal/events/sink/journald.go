package events

import (
	"context"
	"strconv"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"
)

// journalSink sends entries over journald's native protocol, whose fields can
// hold any bytes.
type journalSink struct {
	// format makes MESSAGE a whole record. Without it MESSAGE is a sentence.
	format format
}

func (s journalSink) deliver(ctx context.Context, f *feed) error {
	return f.each(ctx, func(events []Event) error {
		for i := range events {
			e := &events[i]
			message := f.render.message(e)
			if s.format != nil {
				message = string(s.format(f.render, nil, e))
			}
			if err := journal.Send(message, journal.Priority(e.severity()), f.render.journalFields(e)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (journalSink) Close() error { return nil }

func (r *renderer) journalFields(e *Event) map[string]string {
	fields := map[string]string{"SYSLOG_IDENTIFIER": appName}
	text := func(key, value string) {
		if value != "" {
			fields["MACAGENT_"+key] = value
		}
	}
	number := func(key string, n uint64, present bool) {
		if present {
			text(key, strconv.FormatUint(n, 10))
		}
	}
	label := func(key string, l labelText, present bool) {
		if present {
			text(key, l.numeric)
			text(key+"_NAME", l.named)
		}
	}
	p := &e.Process
	text("ID", string(e.appendID(nil)))
	text("TIMESTAMP", e.Time.UTC().Format(timestampLayout))
	text("ACTION", string(e.Action))
	text("OUTCOME", e.outcome())
	text("REASON", r.reason(e))
	text("MODE", e.mode())
	text("PATH", e.Path)
	text("NAME", p.Name)
	text("EXECUTABLE", p.Executable)
	text("CGROUP", p.Cgroup)
	text("CONTAINER_ID", containerID(p.Cgroup))
	text("LOST_STAGE", e.LostIn)
	number("LOST_EVENTS", e.LostRecords, e.Action == EventsLost)
	number("COUNT", e.Count, e.hasCount())
	number("PID", uint64(p.PID), e.hasProcess())
	number("PPID", uint64(p.PPID), e.hasProcess())
	number("UID", uint64(p.UID), e.hasProcess())
	number("LOGIN_UID", uint64(p.LoginUID), e.hasProcess() && p.LoginUID != NoLoginUID)
	number("PEER_"+strings.ToUpper(e.peerKey()), uint64(e.Peer), e.Peer != 0)
	label("SUBJECT", r.label(e.Subject.Label), e.hasSubject())
	label("OBJECT", r.label(e.Object), e.hasObject())
	label("PREVIOUS", r.label(e.Old), e.hasOld())
	if e.Address.IsValid() {
		text("DESTINATION", e.Address.String())
	}
	if e.Action == AccessDenied {
		text("OBJECT_TYPE", string(e.Kind))
		text("ACCESS", accessName(e.Access))
	}
	if e.denied() {
		text("RULE", e.Rule.String())
	}
	return fields
}
