package format

import (
	"fmt"
	"strconv"
	"strings"

	"macagent/internal/events/event"
)

// deed words what a process did, or asked the agent to do.
func (r *Renderer) deed(e *event.Event, maxName int) string {
	switch {
	case e.Denied():
		return "was refused: " + event.Tail(e.Failure, maxName)
	case e.Failure != "":
		return "failed: " + event.Tail(e.Failure, maxName)
	}
	var deed strings.Builder
	for rest := e.Action.Traits().Deed; rest != ""; {
		var text, field string
		text, rest, _ = strings.Cut(rest, "{")
		field, rest, _ = strings.Cut(rest, "}")
		value := r.deedField(e, field, maxName)
		if value == "" {
			text = strings.TrimSuffix(text, " ")
		}
		deed.WriteString(text + value)
	}
	if e.Lowered > 0 {
		fmt.Fprintf(&deed, "; lowered %d and declassified %d, from up to %s", e.Lowered, e.Declassified, r.label(e.Highest).named)
	}
	return deed.String()
}

func (r *Renderer) deedField(e *event.Event, field string, maxName int) string {
	switch field {
	case "path":
		if e.Recursive {
			return event.Tail(e.Path, maxName) + " and all below it"
		}
		return event.Tail(e.Path, maxName)
	case "tree":
		return event.Tail(e.Tree, maxName)
	case "message":
		return e.Message
	case "container":
		return e.Container
	case "service":
		return event.Tail(e.Service, maxName)
	case "object":
		return r.label(e.Object).named
	case "old":
		return r.label(e.Old).named
	case "mode":
		return e.Mode()
	case "user":
		return userText(e.Process.UID, e.Process.User)
	case "table":
		return e.Table
	case "refusals":
		return strconv.FormatUint(e.Refusals, 10)
	}
	return ""
}
