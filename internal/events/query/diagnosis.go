package query

import (
	"cmp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// diagnosis is one group of denials, with what the host says of it now.
type diagnosis struct {
	groupKey
	*groupTally
	host  Host // nil for a viewer who is told no fixes
	names *labels.Names
	file  *File // nil if the object is no file, or is not on the host
}

func diagnose(key groupKey, tally *groupTally, host Host, names *labels.Names) diagnosis {
	d := diagnosis{groupKey: key, groupTally: tally, host: host, names: names}
	// In a container, a path may be another file than on the host or in the next container.
	contained := slices.ContainsFunc(d.origins, func(o origin) bool { return o.container != "" })
	if contained && slices.ContainsFunc(d.origins, func(o origin) bool { return o.container != d.origins[0].container }) {
		d.hostPath = ""
	} else if host != nil && d.probe == "" && d.wholePath && d.kind != maps.ObjectKernel && (!contained || d.id != maps.FileID{}) {
		d.file = host.Find(cmp.Or(d.hostPath, d.target), d.id)
	}
	return d
}

func (d diagnosis) writes() bool { return d.access&labels.Write != 0 }

func (d diagnosis) kernelLabel() labels.Label { return labels.Label{Integrity: d.names.High()} }

// path is the object's on the host or, failing that, as the process knew it.
func (d diagnosis) path() string {
	if d.file != nil {
		return d.file.Path
	}
	return cmp.Or(d.hostPath, d.target)
}

// shared reports whether the object is one that the whole host depends on.
func (d diagnosis) shared() bool {
	if _, inProcess := withoutPID(d.target); inProcess || strings.HasPrefix(d.target, anyProcess) || !d.wholePath {
		return false
	}
	// A data directory at the top, such as /tanks, is the site's own once it is classified.
	own := d.object.Classification != (labels.Classification{}) && strings.Count(d.path(), "/") == 1
	return isSystem(d.path()) && !own || d.object.Flags&labels.CCNR != 0 ||
		d.file != nil && d.file.IsDir() && d.file.Mode&unix.S_ISVTX != 0
}

// guarded reports whether the kernel went by more than the object's label: it
// is the kernel's or the agent's, or holds data of every level.
func (d diagnosis) guarded() bool {
	return d.kind == maps.ObjectKernel || d.file != nil && (d.file.Sealed || d.file.Guard != maps.GuardNone) ||
		!d.objectHidden && labels.Decide(d.subject, d.object, d.access) == labels.Allowed
}

// aboveTheAgent reports whether the object, such as /etc, only leads to the agent's files,
// and its own label refused.
func (d diagnosis) aboveTheAgent() bool {
	return d.file != nil && d.file.Guard == maps.GuardAnchor && !d.relabelled() && labels.Decide(d.subject, d.object, d.access) != labels.Allowed
}

// relabelled reports whether the file's label is no longer the one that refused.
func (d diagnosis) relabelled() bool { return d.file != nil && d.file.Label != d.object }

const doingTheirJob = "The labels are doing their job: "

// verdict says whether the denial is what labels are for, and why it happened.
func (d diagnosis) verdict() (expected bool, text string) {
	switch {
	case d.probe != "":
		return true, "A known, harmless probe: " + d.probe + "."
	case maps.IsCauseOfLabel(d.cause):
		return true, doingTheirJob + event.Visible(d.cause) + "."
	case d.cause != "":
		return false, "The network may be set up wrongly: " + event.Visible(d.cause) + "."
	case d.rule == labels.RulePrivilege || d.kind == maps.ObjectLabel:
		return true, doingTheirJob + "this needs a privilege that the process was not given."
	case d.file != nil && d.file.Unsure:
		return false, "The object's label may have erred upward in a crash: see macagent label get --uncertain."
	case d.kind == maps.ObjectKernel:
		return true, doingTheirJob + "this acts on the kernel, which is not for a confined process."
	case d.guarded() && !d.aboveTheAgent():
		return true, doingTheirJob + "the object is part of the kernel or the agent, or holds data of every level."
	case d.relabelled() && labels.Decide(d.subject, d.file.Label, d.access) == labels.Allowed:
		return false, "The object has been relabelled since, and its present label allows this."
	case slices.ContainsFunc(d.origins, origin.mayBeLabelled) && d.file != nil && !d.shared() && !d.guarded():
		return false, "A label may be missing or wrong: " + d.serviceProblem()
	}
	return true, doingTheirJob + d.brokenRule()
}

func (d diagnosis) serviceProblem() string {
	if d.subject.Label == d.host.SystemLabel() {
		return "the service has no label, and uses a file that has one."
	}
	return "the service uses a file whose label does not match its own."
}

func (d diagnosis) brokenRule() string {
	switch {
	case d.rule == labels.RuleIntegrity && d.writes():
		return "a process may not change what has higher integrity" + d.sharedNote() + "."
	case d.rule == labels.RuleIntegrity:
		return "the object has the flag ssi, so reading it needs its integrity."
	case !d.writes() || d.objectHidden || !d.subject.Dominates(d.object.Classification):
		return "the process lacks the object's " + d.rule.String() + "."
	}
	return "a classified process may not write where lower labels can read" + d.sharedNote() + "."
}

func (d diagnosis) sharedNote() string {
	if d.shared() {
		return ", and the whole host uses this object"
	}
	return ""
}
