package format

import (
	"strconv"
	"strings"

	"macagent/internal/events/event"
)

// JournalFields returns the fields of a journald entry, all but its message.
func (r *Renderer) JournalFields(e *event.Event) map[string]string {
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
	text("ID", string(e.AppendID(nil)))
	text("TIMESTAMP", e.Time.UTC().Format(timestampLayout))
	text("ACTION", string(e.Action))
	text("OUTCOME", e.Outcome())
	text("REASON", r.reason(e))
	text("MODE", e.Mode())
	text("PATH", e.Path)
	text("HOST_PATH", e.HostPath)
	text("NAME", p.Name)
	text("EXECUTABLE", p.Executable)
	text("CGROUP", p.Cgroup)
	text("CONTAINER_ID", e.ContainerID())
	text("LOST_STAGE", e.LostIn)
	number("LOST_EVENTS", e.LostRecords, e.Action == event.EventsLost)
	text("QUOTA_TABLE", e.Table)
	number("QUOTA_REFUSALS", e.Refusals, e.Refusals > 0)
	number("COUNT", e.Count, e.HasCount())
	number("PID", uint64(p.PID), e.HasProcess())
	number("PPID", uint64(p.PPID), e.HasProcess())
	number("UID", uint64(p.UID), e.HasProcess())
	number("LOGIN_UID", uint64(p.LoginUID), e.HasProcess() && p.LoginUID != event.NoLoginUID)
	number("PEER_"+strings.ToUpper(e.PeerKey()), uint64(e.Peer), e.Peer != 0)
	label("SUBJECT", r.label(e.Subject.Label), e.HasSubject())
	label("OBJECT", r.label(e.Object), e.HasObject())
	label("PREVIOUS", r.label(e.Old), e.HasOld())
	number("LOWERED", uint64(e.Lowered), e.Lowered > 0)
	number("DECLASSIFIED", uint64(e.Declassified), e.Lowered > 0)
	label("HIGHEST", r.label(e.Highest), e.Lowered > 0)
	text("COMMAND", e.Command)
	text("SERVICE", e.Service)
	text("TARGET", e.Tree)
	if e.Granted != 0 {
		text("GRANTED", e.Granted.String())
	}
	if e.Source.IsValid() {
		text("SOURCE", e.Source.String())
	}
	if e.Address.IsValid() {
		text("DESTINATION", e.Address.String())
	}
	if e.Action == event.AccessDenied {
		text("OBJECT_TYPE", string(e.Kind))
		text("ACCESS", accessName(e.Access))
	}
	if e.Denied() {
		text("RULE", e.Rule.String())
	}
	return fields
}
