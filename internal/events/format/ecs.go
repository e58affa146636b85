package format

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"

	"macagent/internal/events/event"
	"macagent/internal/maps"
)

const (
	ecsVersion = "8.11.0"
	// ECSStart is how every record begins.
	ECSStart = `{"@timestamp":"`

	// timestampLayout suits both ECS and RFC 5424, which allows six decimals.
	timestampLayout = "2006-01-02T15:04:05.000000Z"
)

// categorize returns event.category and event.type as JSON, from the values
// ECS allows.
func categorize(e *event.Event) (category, kind string) {
	traits := e.Action.Traits()
	switch {
	case e.Action != event.AccessDenied && e.Denied():
		// ECS lists the type "denied" under this category and not under the act's own.
		return strings.TrimSuffix(traits.Category, "]") + `,"intrusion_detection"]`, `["change","denied"]`
	case e.Action != event.AccessDenied:
	case e.Address.IsValid() || e.Source.IsValid():
		return `["intrusion_detection","network"]`, traits.Type
	case e.Path != "":
		return `["intrusion_detection","file"]`, traits.Type
	case e.Kind == maps.ObjectProcess:
		return `["intrusion_detection","process"]`, traits.Type
	}
	return traits.Category, traits.Type
}

// AppendECS appends e as one Elastic Common Schema object.
func (r *Renderer) AppendECS(buf []byte, e *event.Event) []byte {
	return r.writeECS(jsonWriter{buf: buf}, e)
}

// appendASCIIECS is appendECS with every character outside ASCII escaped.
func (r *Renderer) appendASCIIECS(buf []byte, e *event.Event) []byte {
	return r.writeECS(jsonWriter{buf: buf, ascii: true}, e)
}

func (r *Renderer) writeECS(w jsonWriter, e *event.Event) []byte {
	w.buf = append(e.Time.UTC().AppendFormat(append(w.buf, ECSStart...), timestampLayout), '"')
	w.string("message", r.Message(e))
	r.writeEvent(&w, e)
	w.open("host")
	w.string("name", r.host)
	w.string("hostname", r.host)
	w.close()
	if e.HasProcess() {
		writeProcess(&w, e)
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
	if e.Source.IsValid() {
		w.open("source")
		w.string("ip", e.Source.String())
		w.close()
	}
	w.open("macagent")
	r.writeLabels(&w, e)
	writeDetails(&w, e)
	r.writeChange(&w, e)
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

func (r *Renderer) writeEvent(w *jsonWriter, e *event.Event) {
	w.open("event")
	if e.Sequence != 0 {
		w.key("id")
		w.buf = append(e.AppendID(append(w.buf, '"')), '"')
		if e.LostIn != event.LostInSpool {
			w.number("sequence", e.Sequence)
		}
	}
	category, kind := categorize(e)
	w.literal("kind", `"event"`)
	w.literal("category", category)
	w.literal("type", kind)
	w.string("action", string(e.Action))
	w.string("outcome", e.Outcome())
	w.string("reason", r.reason(e))
	w.literal("module", `"macagent"`)
	w.close()
}

func writeProcess(w *jsonWriter, e *event.Event) {
	p := &e.Process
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
	if id := e.ContainerID(); id != "" {
		w.open("container")
		w.string("id", id)
		w.close()
	}
}

func (r *Renderer) writeLabels(w *jsonWriter, e *event.Event) {
	if e.HasSubject() {
		text := r.label(e.Subject.Label)
		w.string("subject", text.numeric)
		w.string("subject_name", text.named)
		if e.Subject.Privileges != 0 {
			w.string("privileges", e.Subject.Privileges.String())
		}
	}
	if e.HasObject() {
		text := r.label(e.Object)
		w.string("object", text.numeric)
		w.string("object_name", text.named)
	}
	if e.HasOld() {
		text := r.label(e.Old)
		w.string("previous", text.numeric)
		w.string("previous_name", text.named)
	}
}

func writeDetails(w *jsonWriter, e *event.Event) {
	if e.Action == event.AccessDenied {
		w.string("object_type", string(e.Kind))
		w.string("access", accessName(e.Access))
	}
	if e.Denied() {
		w.string("rule", e.Rule.String())
	}
	w.string("mode", e.Mode())
	if e.HasCount() {
		w.number("count", e.Count)
	}
	if e.Action == event.EventsLost {
		w.open("lost")
		w.string("stage", e.LostIn)
		w.number("events", e.LostRecords)
		w.close()
	}
	if e.Action == event.QuotaExceeded {
		w.open("quota")
		w.string("table", e.Table)
		w.number("refusals", e.Refusals)
		w.close()
	}
	if e.Peer != 0 {
		w.open("peer")
		w.number(e.PeerKey(), uint64(e.Peer))
		w.close()
	}
	if e.Truncated {
		w.literal("truncated", "true")
	}
	p := &e.Process
	if e.HasProcess() && p.LoginUID != event.NoLoginUID {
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

// writeChange adds what only an administrative act has.
func (r *Renderer) writeChange(w *jsonWriter, e *event.Event) {
	if e.Recursive {
		w.literal("recursive", "true")
	}
	if e.Objects > 0 {
		w.number("changes", uint64(e.Objects))
	}
	if e.Lowered > 0 {
		w.open("lowered")
		w.number("objects", uint64(e.Lowered))
		w.number("declassified", uint64(e.Declassified))
		w.string("highest", r.label(e.Highest).numeric)
		w.string("highest_name", r.label(e.Highest).named)
		w.close()
	}
	w.string("host_path", e.HostPath)
	w.string("command", e.Command)
	w.string("service", e.Service)
	if e.Granted != 0 {
		w.string("granted", e.Granted.String())
	}
	w.string("target", e.Tree)
	if e.Offline {
		w.literal("offline", "true")
	}
}

// writeOriginalBytes repeats in base64 each name that JSON cannot hold as it is.
func writeOriginalBytes(w *jsonWriter, e *event.Event) {
	opened := false
	for _, name := range [...]struct{ key, value string }{
		{"path", e.Path}, {"name", e.Process.Name}, {"executable", e.Process.Executable}, {"cgroup", e.Process.Cgroup},
		{"command", e.Command}, {"target", e.Tree},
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
