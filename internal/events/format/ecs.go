package events

import (
	"encoding/base64"
	"unicode/utf8"

	"macagent/internal/maps"
)

const (
	ecsVersion = "8.11.0"
	ecsStart   = `{"@timestamp":"`

	// timestampLayout suits both ECS and RFC 5424, which allows six decimals.
	timestampLayout = "2006-01-02T15:04:05.000000Z"
)

// categorize returns event.category and event.type as JSON, from the values
// ECS allows.
func categorize(e *Event) (category, kind string) {
	switch e.Action {
	case AccessDenied:
		category = `["intrusion_detection","host"]`
		switch {
		case e.Address.IsValid():
			category = `["intrusion_detection","network"]`
		case e.Path != "":
			category = `["intrusion_detection","file"]`
		case e.Kind == maps.ObjectProcess:
			category = `["intrusion_detection","process"]`
		}
		return category, `["access","denied"]`
	case SessionStarted:
		return `["session"]`, `["start"]`
	case LabelChanged:
		return `["configuration","file"]`, `["change"]`
	case PolicyApplied, ModeChanged, AgentUpgraded:
		return `["configuration"]`, `["change"]`
	case AgentStarted:
		return `["process"]`, `["start"]`
	case AgentStopped:
		return `["process"]`, `["end"]`
	case AgentUnloaded:
		return `["configuration"]`, `["deletion"]`
	}
	return `["host"]`, `["info"]`
}

// appendECS appends e as one Elastic Common Schema object.
func (r *renderer) appendECS(buf []byte, e *Event) []byte {
	return r.writeECS(jsonWriter{buf: buf}, e)
}

// appendASCIIECS is appendECS with every character outside ASCII escaped.
func (r *renderer) appendASCIIECS(buf []byte, e *Event) []byte {
	return r.writeECS(jsonWriter{buf: buf, ascii: true}, e)
}

func (r *renderer) writeECS(w jsonWriter, e *Event) []byte {
	w.buf = append(e.Time.UTC().AppendFormat(append(w.buf, ecsStart...), timestampLayout), '"')
	w.string("message", r.message(e))
	r.writeEvent(&w, e)
	w.open("host")
	w.string("name", r.host)
	w.string("hostname", r.host)
	w.close()
	if e.hasProcess() {
		writeProcess(&w, &e.Process)
	}
	if e.Path != "" {
		w.open("file")
		w.string("path", e.Path)
		w.close()
	}
	if e.Address.IsValid() {
		w.open("destination")
		w.string("ip", e.Address.Addr().String())
		w.number("port", uint64(e.Address.Port()))
		w.close()
	}
	w.open("macagent")
	r.writeLabels(&w, e)
	writeDetails(&w, e)
	writeOriginalBytes(&w, e)
	w.close()
	w.open("agent")
	w.literal("type", `"macagent"`)
	w.string("version", r.version)
	w.close()
	w.literal("ecs", `{"version":"`+ecsVersion+`"}`)
	w.close()
	return w.buf
}

func (r *renderer) writeEvent(w *jsonWriter, e *Event) {
	w.open("event")
	if e.sequence != 0 {
		w.key("id")
		w.buf = append(e.appendID(append(w.buf, '"')), '"')
		if e.LostIn != lostInSpool {
			w.number("sequence", e.sequence)
		}
	}
	category, kind := categorize(e)
	if e.denied() && e.Action != AccessDenied {
		kind = `["change","denied"]`
	}
	w.literal("kind", `"event"`)
	w.literal("category", category)
	w.literal("type", kind)
	w.string("action", string(e.Action))
	w.string("outcome", e.outcome())
	w.string("reason", r.reason(e))
	w.literal("module", `"macagent"`)
	w.close()
}

func writeProcess(w *jsonWriter, p *Process) {
	w.open("process")
	w.number("pid", uint64(p.PID))
	w.string("name", p.Name)
	w.string("executable", p.Executable)
	w.open("parent")
	w.number("pid", uint64(p.PPID))
	w.close()
	w.close()
	w.open("user")
	w.id("id", uint64(p.UID))
	w.string("name", p.User)
	w.close()
	if id := containerID(p.Cgroup); id != "" {
		w.open("container")
		w.string("id", id)
		w.close()
	}
}

func (r *renderer) writeLabels(w *jsonWriter, e *Event) {
	if e.hasSubject() {
		text := r.label(e.Subject.Label)
		w.string("subject", text.numeric)
		w.string("subject_name", text.named)
		if e.Subject.Privileges != 0 {
			w.string("privileges", e.Subject.Privileges.String())
		}
	}
	if e.hasObject() {
		text := r.label(e.Object)
		w.string("object", text.numeric)
		w.string("object_name", text.named)
	}
	if e.hasOld() {
		text := r.label(e.Old)
		w.string("previous", text.numeric)
		w.string("previous_name", text.named)
	}
}

func writeDetails(w *jsonWriter, e *Event) {
	if e.Action == AccessDenied {
		w.string("object_type", string(e.Kind))
		w.string("access", accessName(e.Access))
	}
	if e.denied() {
		w.string("rule", e.Rule.String())
	}
	w.string("mode", e.mode())
	if e.hasCount() {
		w.number("count", e.Count)
	}
	if e.Action == EventsLost {
		w.open("lost")
		w.string("stage", e.LostIn)
		w.number("events", e.LostRecords)
		w.close()
	}
	if e.Peer != 0 {
		w.open("peer")
		w.number(e.peerKey(), uint64(e.Peer))
		w.close()
	}
	if e.Recursive {
		w.literal("recursive", "true")
	}
	if e.Objects > 0 {
		w.number("changes", uint64(e.Objects))
	}
	if e.Truncated {
		w.literal("truncated", "true")
	}
	p := &e.Process
	if e.hasProcess() && p.LoginUID != NoLoginUID {
		w.open("login")
		w.id("id", uint64(p.LoginUID))
		w.string("name", p.LoginUser)
		w.close()
	}
	if p.CgroupID != 0 {
		w.open("cgroup")
		w.id("id", p.CgroupID)
		w.string("path", p.Cgroup)
		w.close()
	}
}

// writeOriginalBytes repeats in base64 each name that JSON cannot hold as it is.
func writeOriginalBytes(w *jsonWriter, e *Event) {
	opened := false
	for _, name := range [...]struct{ key, value string }{
		{"path", e.Path}, {"name", e.Process.Name}, {"executable", e.Process.Executable}, {"cgroup", e.Process.Cgroup},
	} {
		if utf8.ValidString(name.value) {
			continue
		}
		if !opened {
			w.open("base64")
			opened = true
		}
		w.string(name.key, base64.StdEncoding.EncodeToString([]byte(name.value)))
	}
	if opened {
		w.close()
	}
}
