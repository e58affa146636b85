package events

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"

	"macagent/internal/labels"
)

const (
	// Limits that keep a record within what syslog receivers can be set to take.
	maxNameInMessage = 256
	maxLabelName     = 1024

	maxCachedLabels = 4096
)

// renderer formats events. It is for one goroutine.
type renderer struct {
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

func newRenderer(opts Options) *renderer {
	return &renderer{version: opts.Version, names: opts.Names, cache: map[labels.Label]labelText{}}
}

// refresh notices a new host name or new label names. Call it once a batch.
func (r *renderer) refresh() {
	r.host, _ = os.Hostname() // left out of the event on error
	if names := r.names(); names != r.cachedFor || len(r.cache) > maxCachedLabels {
		r.cachedFor = names
		clear(r.cache)
	}
}

func (r *renderer) label(l labels.Label) labelText {
	text, known := r.cache[l]
	if !known {
		text = labelText{numeric: l.String(), named: l.String()}
		if r.cachedFor != nil {
			if named := r.cachedFor.Format(l); len(named) <= maxLabelName {
				text.named = named
			}
		}
		text.printable = visible(text.named)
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

// message says what happened in one line that is safe to print.
func (r *renderer) message(e *Event) string {
	r.scratch = r.appendMessage(r.scratch[:0], e, maxNameInMessage)
	return string(r.scratch)
}

func (r *renderer) appendMessage(buf []byte, e *Event, maxName int) []byte {
	if e.Action == EventsLost {
		return fmt.Appendf(buf, "%d events standing for %d denials were lost in the %s", e.LostRecords, e.Count, e.LostIn)
	}
	if e.hasProcess() {
		buf = append(appendVisible(buf, e.Process.Name), '[')
		buf = append(strconv.AppendUint(buf, uint64(e.Process.PID), 10), "] at "...)
	} else {
		buf = append(buf, "a process at "...)
	}
	buf = append(append(buf, r.label(e.Subject.Label).printable...), ' ')
	if e.Action != AccessDenied {
		return appendVisible(buf, r.deed(e, maxName))
	}
	if e.failed() {
		buf = append(buf, "was denied "...)
	} else {
		buf = append(buf, "would be denied "...)
	}
	buf = append(append(buf, accessName(e.Access)...), " on "...)
	buf = appendVisible(buf, tail(e.target(), maxName))
	if e.hasObject() {
		buf = append(append(buf, " at "...), r.label(e.Object).printable...)
	}
	buf = append(append(buf, " by "...), e.Rule.String()...)
	if e.Count > 1 {
		buf = fmt.Appendf(buf, ", %d times", e.Count)
	}
	return buf
}

// target names the object of a denial.
func (e *Event) target() string {
	switch {
	case e.Path != "":
		return e.Path
	case e.Address.IsValid():
		return e.Address.String()
	case e.Peer != 0:
		return fmt.Sprintf("(%s, %s %d)", e.Kind, e.peerKey(), e.Peer)
	}
	return "(" + string(e.Kind) + ")"
}

// deed words what a process did, or asked the agent to do.
func (r *renderer) deed(e *Event, maxName int) string {
	switch path := tail(e.Path, maxName); {
	case e.denied():
		return "was refused: " + tail(e.Failure, maxName)
	case e.Failure != "":
		return "failed: " + tail(e.Failure, maxName)
	case e.Action == SessionStarted:
		return "started a session from " + r.label(e.Old).named
	case e.Action == LabelChanged:
		if e.Recursive {
			path += " and all below it"
		}
		return "relabelled " + path + " from " + r.label(e.Old).named + " to " + r.label(e.Object).named
	case e.Action == PolicyApplied:
		return strings.TrimSuffix("applied the policy "+path, " ")
	case e.Action == ModeChanged:
		return "switched the mode to " + e.mode()
	}
	return cmp.Or(agentDeeds[e.Action], string(e.Action))
}

var agentDeeds = map[Action]string{
	AgentStarted:  "started the agent",
	AgentUpgraded: "upgraded the agent",
	AgentStopped:  "stopped the agent; enforcement goes on",
	AgentUnloaded: "unloaded the agent; enforcement has ended",
}

// reason says why the act was refused, or is empty.
func (r *renderer) reason(e *Event) string {
	if e.Action != AccessDenied || e.objectHidden || e.Failure != "" {
		return e.Failure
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

// appendText appends the line that "macagent events" shows.
func (r *renderer) appendText(buf []byte, e *Event) []byte {
	buf = e.Time.Local().AppendFormat(buf, "2006-01-02 15:04:05.000  ")
	if p := &e.Process; e.hasProcess() {
		buf = appendVisible(buf, userText(p.UID, p.User))
		if p.LoginUID != NoLoginUID && p.LoginUID != p.UID {
			buf = appendVisible(buf, " (login "+userText(p.LoginUID, p.LoginUser)+")")
		}
		buf = append(buf, ": "...)
	}
	return r.appendMessage(buf, e, len(e.Path)+len(e.Failure)+maxNameInMessage)
}

func userText(uid uint32, name string) string {
	if name != "" {
		return name
	}
	return "uid " + strconv.FormatUint(uint64(uid), 10)
}
