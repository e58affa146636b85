package query

import (
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/labels"
)

// Filter selects events. Each field that is set must match.
type Filter struct {
	// Label matches the subject or the object, whatever the flags. It does not
	// travel, because only the agent can parse a label's names.
	Label *labels.Label `json:"-"`
	Rules []string      `json:"rules,omitempty"`
	// Path matches that path and all below it. It is bytes because JSON
	// strings cannot hold every file name.
	Path []byte `json:"path,omitempty"`
	// User is a name or a number, and matches the user or the login user.
	User string `json:"user,omitempty"`
	// UID is whom the host takes User for, and matches as well.
	UID   *uint32   `json:"uid,omitempty"`
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
}

func (f *Filter) matches(e *event.Event) bool {
	return f.matchesTime(e) && f.matchesLabel(e) && f.matchesPath(e) && f.matchesUser(e) &&
		(len(f.Rules) == 0 || e.Denied() && slices.Contains(f.Rules, e.Rule.String()))
}

func (f *Filter) matchesTime(e *event.Event) bool {
	return !e.Time.Before(f.Since) && (f.Until.IsZero() || !e.Time.After(f.Until))
}

func (f *Filter) matchesLabel(e *event.Event) bool {
	if f.Label == nil {
		return true
	}
	same := func(l labels.Label) bool {
		return l.Classification == f.Label.Classification && l.Integrity == f.Label.Integrity
	}
	return e.HasSubject() && same(e.Subject.Label) || e.HasObject() && same(e.Object) ||
		e.Action == event.LabelChanged && e.HasOld() && same(e.Old)
}

func (f *Filter) matchesPath(e *event.Event) bool {
	if len(f.Path) == 0 {
		return true
	}
	return slices.ContainsFunc([]string{e.Path, e.HostPath}, func(name string) bool {
		rest, below := strings.CutPrefix(name, strings.TrimSuffix(path.Clean(string(f.Path)), "/"))
		return name != "" && below && (rest == "" || rest[0] == '/')
	})
}

func (f *Filter) matchesUser(e *event.Event) bool {
	if f.User == "" {
		return true
	}
	is := func(uid uint32, name string) bool {
		return f.User == name || f.User == strconv.FormatUint(uint64(uid), 10) || f.UID != nil && *f.UID == uid
	}
	p := &e.Process
	return e.HasProcess() && (is(p.UID, p.User) || p.LoginUID != event.NoLoginUID && is(p.LoginUID, p.LoginUser))
}
