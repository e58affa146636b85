//go:build guest

package guest

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
)

// Event is one line of the agent's event file. It is decoded here, apart from the agent's own
// types, so that renaming a field breaks the tests as it would break a SIEM.
type Event struct {
	// Line is the whole record, for the fields not named below.
	Line      string `json:"-"`
	Timestamp string `json:"@timestamp"`
	Event     struct {
		ID, Kind, Action, Outcome, Reason string
		Sequence                          uint64
		Category, Type                    []string
	}
	Process struct {
		PID              int
		Name, Executable string
		Parent           struct{ PID int }
	}
	User     struct{ ID string }
	File     struct{ Path string }
	Macagent struct {
		Subject, Object, Access, Rule, Mode string
		Count                               int
	}
}

// IsDenial reports whether the event is a denial, enforced or not.
func (e Event) IsDenial() bool { return slices.Contains(e.Event.Type, "denied") }

// EventLog follows the event file from the moment it was made. It does not follow a rotation.
type EventLog struct {
	t      *testing.T
	offset int64
	events []Event
}

// Events starts following the event file at its present end.
func (h *Host) Events() *EventLog {
	log := &EventLog{t: h.t}
	if info, err := os.Stat(eventsPath); err == nil {
		log.offset = info.Size()
	}
	return log
}

// All returns the events written so far.
func (l *EventLog) All() []Event {
	l.t.Helper()
	file, err := os.Open(eventsPath)
	if os.IsNotExist(err) {
		return l.events
	}
	must(l.t, err)
	defer file.Close()
	// Starting a byte early and dropping the first line skips a record that was half written.
	start := max(l.offset-1, 0)
	_, err = file.Seek(start, io.SeekStart)
	must(l.t, err)
	for reader, skip := bufio.NewReader(file), l.offset > 0; ; skip = false {
		line, err := reader.ReadString('\n')
		if err != nil {
			return l.events
		}
		start += int64(len(line))
		l.offset = start
		if skip {
			continue
		}
		event := Event{Line: line}
		if err := json.Unmarshal([]byte(line), &event); err != nil {
			l.t.Fatalf("bad event %q: %v", line, err)
		}
		l.events = append(l.events, event)
	}
}

// Wait returns the first event that matches, waiting for it if need be.
func (l *EventLog) Wait(what string, matches func(Event) bool) Event {
	l.t.Helper()
	event, found := l.find(matches)
	if !found {
		l.t.Fatalf("no event for %s among:\n%.4000s", what, l)
	}
	return event
}

func (l *EventLog) find(matches func(Event) bool) (event Event, found bool) {
	l.t.Helper()
	found = waitFor(patience/3, func() bool {
		i := slices.IndexFunc(l.All(), matches)
		if i >= 0 {
			event = l.events[i]
		}
		return i >= 0
	})
	return event, found
}

func (l *EventLog) String() string {
	var text strings.Builder
	for _, event := range l.All() {
		text.WriteString(event.Line)
	}
	return text.String()
}
