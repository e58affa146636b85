package format

import (
	"cmp"
	"strconv"
	"strings"

	"macagent/internal/events/event"
)

const (
	// CEFStart is how every record begins.
	CEFStart = "CEF:0|macagent|macagent|"

	cefAggregated = 1

	// Lengths from the CEF extension dictionary.
	cefString       = 1023
	cefCustomString = 4000
	cefHostName     = 100
	cefVersion      = 31
)

var (
	cefSeverities = map[int]string{event.SeverityError: "8", event.SeverityWarning: "5", event.SeverityNotice: "3", event.SeverityInfo: "1"}
	cefHeader     = strings.NewReplacer(`\`, `\\`, `|`, `\|`)
	cefValue      = strings.NewReplacer(`\`, `\\`, `=`, `\=`)
)

// cefWriter appends the key=value pairs of a CEF extension.
type cefWriter struct {
	buf, scratch []byte
}

// text adds a value that is safe to print already, unless it is empty.
func (w *cefWriter) text(key, value string, limit int) {
	if value == "" {
		return
	}
	value = event.Tail(value, limit)
	w.buf = append(append(append(w.buf, ' '), key...), '=')
	if strings.IndexByte(value, '\\') >= 0 || strings.IndexByte(value, '=') >= 0 {
		value = cefValue.Replace(value)
	}
	w.buf = append(w.buf, value...)
}

// name adds arbitrary bytes. CEF has no escape for most control characters or
// for invalid UTF-8, so they are made visible first.
func (w *cefWriter) name(key, value string, limit int) {
	if w.scratch = event.AppendVisible(w.scratch[:0], value); len(w.scratch) != len(value) {
		value = string(w.scratch)
	}
	w.text(key, value, limit)
}

func (w *cefWriter) number(key string, n uint64) {
	w.buf = strconv.AppendUint(append(append(append(w.buf, ' '), key...), '='), n, 10)
}

// label says what a custom field holds.
func (w *cefWriter) label(key, meaning string) {
	w.buf = append(append(append(append(w.buf, ' '), key...), "Label="...), meaning...)
}

func (w *cefWriter) customString(key, meaning, value string, limit int) {
	if value != "" {
		w.name(key, value, limit)
		w.label(key, meaning)
	}
}

func (w *cefWriter) customNumber(key, meaning string, n uint64) {
	w.number(key, n)
	w.label(key, meaning)
}

// AppendCEF appends e in ArcSight's Common Event Format, using only keys of
// its dictionary.
func (r *Renderer) AppendCEF(buf []byte, e *event.Event) []byte {
	buf = append(buf, CEFStart...)
	for _, field := range [...]string{
		cefHeader.Replace(event.Tail(event.Visible(r.version), cefVersion)),
		string(e.Action), strings.ReplaceAll(string(e.Action), "-", " "), cefSeverities[e.Severity()],
	} {
		buf = append(append(buf, field...), '|')
	}
	w := cefWriter{buf: strconv.AppendInt(append(buf, "rt="...), e.Time.UnixMilli(), 10), scratch: make([]byte, 0, 256)}
	w.buf = e.AppendID(append(w.buf, " externalId="...))
	w.name("dvchost", r.host, cefHostName)
	w.text("msg", r.Message(e), cefString)
	w.name("reason", r.reason(e), cefString)
	if e.HasProcess() {
		writeCEFProcess(&w, &e.Process)
	}
	if e.HasSubject() {
		r.writeCEFSubject(&w, e)
	}
	r.writeCEFObject(&w, e)
	if e.Action == event.EventsLost {
		w.text("cat", e.LostIn, cefString)
		w.customNumber("cn3", "lostEvents", e.LostRecords)
	}
	if e.Action == event.QuotaExceeded {
		w.text("cat", e.Table, cefString)
		w.customNumber("cn3", "refusals", e.Refusals)
	}
	if e.Lowered > 0 {
		w.customNumber("cn3", "declassified", uint64(e.Declassified))
	}
	w.name("dproc", e.Command, cefString)
	w.name("destinationServiceName", e.Service, cefString)
	if e.Granted != 0 {
		w.text("dpriv", e.Granted.String(), cefString)
	}
	if e.HasCount() {
		w.number("cnt", e.Count)
	}
	if e.Denied() && e.Count > 1 {
		w.number("type", cefAggregated)
	}
	w.customString("cs5", "mode", e.Mode(), cefCustomString)
	// Parsers trim the last value, so it must not be a name.
	w.text("outcome", e.Outcome(), cefString)
	return w.buf
}

func writeCEFProcess(w *cefWriter, p *event.Process) {
	w.number("spid", uint64(p.PID))
	w.name("sproc", cmp.Or(p.Executable, p.Name), cefString)
	w.number("suid", uint64(p.UID))
	w.name("suser", p.User, cefString)
	if p.LoginUID != event.NoLoginUID {
		w.customNumber("cn1", "loginUid", uint64(p.LoginUID))
	}
	w.customNumber("cn2", "parentPid", uint64(p.PPID))
	w.customString("cs6", "cgroup", p.Cgroup, cefCustomString)
}

func (r *Renderer) writeCEFSubject(w *cefWriter, e *event.Event) {
	subject := r.label(e.Subject.Label)
	w.customString("cs1", "subject", subject.numeric, cefCustomString)
	w.customString("flexString1", "subjectName", subject.named, cefString)
	if e.Subject.Privileges != 0 {
		w.text("spriv", e.Subject.Privileges.String(), cefString)
	}
}

func (r *Renderer) writeCEFObject(w *cefWriter, e *event.Event) {
	w.name("filePath", e.Path, cefString)
	if e.Source.Is4() {
		w.text("src", e.Source.String(), cefString)
	} else if e.Source.IsValid() {
		w.customString("c6a2", "Source IPv6 Address", e.Source.String(), cefString)
	}
	if addr := e.Address.Addr(); addr.IsValid() {
		if addr.Is4() {
			w.text("dst", addr.String(), cefString)
		} else {
			w.customString("c6a3", "Destination IPv6 Address", addr.String(), cefString)
		}
		w.number("dpt", uint64(e.Address.Port()))
	}
	if e.Peer != 0 && e.PeerKey() == "pid" {
		w.number("dpid", uint64(e.Peer))
	}
	if e.HasObject() {
		object := r.label(e.Object)
		w.customString("cs2", "object", object.numeric, cefCustomString)
		w.customString("flexString2", "objectName", object.named, cefString)
	}
	if e.HasOld() {
		w.customString("cs4", "previous", r.label(e.Old).numeric, cefCustomString)
	}
	if e.Action == event.AccessDenied {
		w.text("cat", string(e.Kind), cefString)
		w.text("act", accessName(e.Access), cefString)
	}
	if e.Denied() {
		w.customString("cs3", "rule", e.Rule.String(), cefCustomString)
	}
}
