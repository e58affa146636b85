package query

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"macagent/internal/events/event"
	"macagent/internal/labels"
)

// origin is what an event says about where its process got its label.
type origin struct {
	// launched says that "macagent exec" gave the label in this cgroup.
	launched        bool
	container, unit string
	login, user     account
}

type account struct {
	name string
	uid  uint32
}

func (a account) String() string { return cmp.Or(a.name, strconv.FormatUint(uint64(a.uid), 10)) }

// launch is a label that "macagent exec" has given in a cgroup.
type launch struct {
	cgroup  uint64
	subject labels.Subject
}

func originOf(e *event.Event, launches map[launch]bool) origin {
	p := &e.Process
	if !e.HasProcess() {
		return origin{login: account{uid: event.NoLoginUID}}
	}
	return origin{
		launched: launches[launch{p.CgroupID, e.Subject}], container: event.ContainerID(p.Cgroup), unit: unitOf(p.Cgroup),
		login: account{p.LoginUser, p.LoginUID}, user: account{p.User, p.UID},
	}
}

func (o origin) clone() origin {
	for _, s := range []*string{&o.container, &o.unit, &o.login.name, &o.user.name} {
		*s = strings.Clone(*s)
	}
	return o
}

func (o origin) size() int {
	return len(o.container) + len(o.unit) + len(o.login.name) + len(o.user.name)
}

func (o origin) loggedIn() bool { return o.login.uid != event.NoLoginUID }

// isService is false for a cron job, which is a login in cron's cgroup.
func (o origin) isService() bool {
	return o.unit != "" && !o.launched && o.container == "" && (!o.loggedIn() || !sharedUnit(o.unit))
}

// mayBeLabelled reports whether it is a service that works for one label.
func (o origin) mayBeLabelled() bool { return o.isService() && !sharedUnit(o.unit) }

// String says whose process it was, for people.
func (o origin) String() string {
	switch {
	case o.container != "":
		return "container " + o.container[:12]
	case o.isService():
		return o.unit
	case o.user == (account{}):
		return ""
	case o.loggedIn() && o.login.uid != o.user.uid:
		return o.login.String() + " as " + o.user.String()
	}
	return o.user.String()
}

// unitOf returns the system service that a cgroup belongs to, if any.
func unitOf(cgroup string) string {
	for name := range strings.SplitSeq(strings.TrimPrefix(cgroup, "/"), "/") {
		if strings.HasSuffix(name, ".service") && !strings.HasPrefix(name, "user@") {
			return name
		}
		if !strings.HasSuffix(name, ".slice") {
			break
		}
	}
	return ""
}

// sharedUnit reports whether a unit works for the whole host, and so for every label.
func sharedUnit(unit string) bool {
	name, _, _ := strings.Cut(strings.TrimSuffix(unit, ".service"), "@")
	return strings.HasPrefix(name, "systemd-") || strings.HasPrefix(name, "macagent") || strings.HasPrefix(name, "apt-") ||
		strings.HasSuffix(name, "getty") || slices.Contains(sharedUnits, name)
}

var sharedUnits = strings.Fields(`atd auditd containerd cron crond dbus dbus-broker docker gdm lightdm logrotate man-db
	NetworkManager networking nscd podman polkit rsyslog sddm ssh sshd sssd syslog-ng unattended-upgrades winbind`)
