// Package format words events for people, and writes them as ECS, CEF, syslog
// messages and journald fields.
package format

import (
	"fmt"
	"os"
	"strconv"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	// Limits that keep a record within what syslog receivers can be set to take.
	maxNameInMessage = 256
	maxLabelName     = 1024

	maxCachedLabels = 4096
)

// The formats that a sink can be given.
const (
	ECS = "ecs"
	CEF = "cef"
)

// Func appends one record, without a line end.
type Func func(r *Renderer, buf []byte, e *event.Event) []byte

// Named returns the format with that name, or nil. The default is ECS.
func Named(name string) Func {
	return map[string]Func{"": (*Renderer).AppendECS, ECS: (*Renderer).AppendECS, CEF: (*Renderer).AppendCEF}[name]
}

// Renderer formats events. It is for one goroutine.
type Renderer struct {
	host    string
	version string
	names   func() *labels.Names

	cachedFor *labels.Names
	cache     map[labels.Label]labelText
	scratch   []byte
}

// labelText is a label in numbers and in names.
type labelText struct {
	numeric, named string
	printable      string // named, escaped
}

// Source is what a record says of the agent that wrote it.
type Source struct {
	Version string
	Names   func() *labels.Names
}

// NewRenderer returns one that needs a refresh before its first use.
func NewRenderer(opts Source) *Renderer {
	return &Renderer{version: opts.Version, names: opts.Names, cache: map[labels.Label]labelText{}}
}

// Refresh notices a new host name or new label names. Call it once a batch.
func (r *Renderer) Refresh() {
	r.host, _ = os.Hostname() // left out of the event on error
	if names := r.names(); names != r.cachedFor || len(r.cache) > maxCachedLabels {
		r.cachedFor = names
		clear(r.cache)
	}
}

func (r *Renderer) label(l labels.Label) labelText {
	text, known := r.cache[l]
	if !known {
		text = labelText{numeric: l.String(), named: l.String()}
		if r.cachedFor != nil {
			if named := r.cachedFor.Format(l); len(named) <= maxLabelName {
				text.named = named
			}
		}
		text.printable = event.Visible(text.named)
		r.cache[l] = text
	}
	return text
}

// accessName is Access.String without its allocations.
func accessName(a labels.Access) string { return accessNames[int(a)%len(accessNames)] }

var accessNames = func() (names [2 * labels.Exec]string) {
	for a := range names {
		names[a] = labels.Access(a).String()
	}
	return names
}()

// Message says what happened in one line that is safe to print.
func (r *Renderer) Message(e *event.Event) string {
	r.scratch = r.appendMessage(r.scratch[:0], e, maxNameInMessage)
	return string(r.scratch)
}

func (r *Renderer) appendMessage(buf []byte, e *event.Event, maxName int) []byte {
	if e.Action == event.EventsLost {
		return fmt.Appendf(buf, "%d events standing for %d denials were lost in the %s", e.LostRecords, e.Count, e.LostIn)
	}
	if e.HasProcess() {
		buf = append(event.AppendVisible(buf, e.Process.Name), '[')
		buf = append(strconv.AppendUint(buf, uint64(e.Process.PID), 10), "] "...)
	} else {
		buf = append(buf, "a process "...)
	}
	if e.Offline {
		return append(event.AppendVisible(buf, r.deed(e, maxName)), " (no agent was running)"...)
	}
	buf = append(append(append(buf, "at "...), r.label(e.Subject.Label).printable...), ' ')
	if e.Action != event.AccessDenied {
		return event.AppendVisible(buf, r.deed(e, maxName))
	}
	if e.Failed() {
		buf = append(buf, "was denied "...)
	} else {
		buf = append(buf, "would be denied "...)
	}
	buf = append(append(buf, accessName(e.Access)...), " on "...)
	if e.Kind == maps.ObjectKernel && e.Path != "" {
		buf = append(buf, "the kernel through "...)
	}
	buf = event.AppendVisible(buf, event.Tail(e.Target(), maxName))
	if e.HostPath != "" {
		buf = append(event.AppendVisible(append(buf, " (the host's "...), event.Tail(e.HostPath, maxName)), ')')
	}
	if e.HasObject() {
		buf = append(append(buf, " at "...), r.label(e.Object).printable...)
	}
	buf = append(append(buf, " by "...), e.Rule.String()...)
	if e.Cause != "" && !e.ObjectHidden {
		buf = event.AppendVisible(append(buf, ": "...), e.Cause)
	}
	if e.Count > 1 {
		buf = fmt.Appendf(buf, ", %d times", e.Count)
	}
	return buf
}

// reason says why the act was refused, or is empty.
func (r *Renderer) reason(e *event.Event) string {
	if e.Action != event.AccessDenied || e.ObjectHidden || e.Failure != "" {
		return e.Failure
	}
	if e.Cause != "" {
		return e.Cause
	}
	var has, needs uint64
	prefix, base := " ", 10
	switch e.Rule {
	case labels.RuleLevel:
		has, needs = uint64(e.Subject.Level), uint64(e.Object.Level)
	case labels.RuleCategories:
		has, needs, prefix, base = uint64(e.Subject.Categories), uint64(e.Object.Categories), " 0x", 16
	case labels.RuleIntegrity:
		has, needs = uint64(e.Subject.Integrity), uint64(e.Object.Integrity)
	default:
		return "the process lacks a privilege"
	}
	rule := e.Rule.String()
	buf := strconv.AppendUint(append(append(r.scratch[:0], rule...), prefix...), has, base)
	buf = append(append(append(buf, " may not "...), accessName(e.Access)...), ' ')
	r.scratch = strconv.AppendUint(append(append(buf, rule...), prefix...), needs, base)
	return string(r.scratch)
}

// AppendText appends the line that "macagent events" shows.
func (r *Renderer) AppendText(buf []byte, e *event.Event) []byte {
	buf = e.Time.Local().AppendFormat(buf, "2006-01-02 15:04:05.000  ")
	if p := &e.Process; e.HasProcess() {
		buf = event.AppendVisible(buf, userText(p.UID, p.User))
		if p.LoginUID != event.NoLoginUID && p.LoginUID != p.UID {
			buf = event.AppendVisible(buf, " (login "+userText(p.LoginUID, p.LoginUser)+")")
		}
		buf = append(buf, ": "...)
	}
	return r.appendMessage(buf, e, len(e.Path)+len(e.Tree)+len(e.Failure)+maxNameInMessage)
}

func userText(uid uint32, name string) string {
	if name != "" {
		return name
	}
	return "uid " + strconv.FormatUint(uint64(uid), 10)
}

// Host is the host's name at the last Refresh.
func (r *Renderer) Host() string { return r.host }
