package units

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	commandLimit = 5 * time.Minute
	// pamService is how a drop-in of the administrator's own asks for a label.
	pamService = "macagent-service"
)

// Unit holds the properties of a service, by systemd's names for them.
type Unit map[string]string

var properties = []string{
	"Id", "LoadState", "ActiveState", "SubState", "FragmentPath", "ControlGroup", "Type", "RemainAfterExit", "ExecCondition",
	"PAMName", "User", "TriggeredBy",
	"PIDFile", "RuntimeDirectory", "StateDirectory", "CacheDirectory", "LogsDirectory", "ReadWritePaths",
}

// Name returns the unit's own name, which an alias is not.
func (u Unit) Name() string { return u["Id"] }

// Running reports whether the unit has been started and not yet stopped.
func (u Unit) Running() bool { return u["ActiveState"] != "inactive" && u["ActiveState"] != "failed" }

// Lasts reports whether the unit stays active when its processes have ended.
func (u Unit) Lasts() bool { return u["RemainAfterExit"] == "yes" }

// HasCondition reports whether a command of the unit's own runs before that of the drop-in.
func (u Unit) HasCondition() bool {
	first, _, _ := strings.Cut(u["ExecCondition"], "\n")
	return first != "" && !strings.Contains(first, enterCommand)
}

// Check refuses a unit whose processes would not stay in its cgroup.
func (u Unit) Check() error {
	switch pam := u["PAMName"]; {
	case stem(u.Name()) == "macagent" || stem(u.Name()) == "macagent-wait":
		return errors.New("it is the agent's own")
	case pam != "" && pam != pamService:
		return fmt.Errorf("it opens a login session (PAMName=%s), which takes its label from the user's clearance", pam)
	}
	return nil
}

// AsksInVain reports whether the unit asks PAM for a label, but will not get one.
func (u Unit) AsksInVain() bool { return u["PAMName"] == pamService && u["User"] == "" }

// Unclassified names what the unit needs that a classified process reaches only with priv_sock.
func (u Unit) Unclassified() []string {
	needs := slices.DeleteFunc(u.list("TriggeredBy"), func(name string) bool { return !strings.HasSuffix(name, ".socket") })
	if u["Type"] == "dbus" {
		needs = append(needs, "the system bus")
	}
	return needs
}

var (
	listItem = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S+`)
	escaped  = regexp.MustCompile(`\\(.)`)
)

// list splits a property in which systemctl has quoted the items that need it.
func (u Unit) list(property string) []string {
	items := listItem.FindAllString(u[property], -1)
	for i, item := range items {
		if len(item) > 1 && item[0] == '"' {
			items[i] = escaped.ReplaceAllString(item[1:len(item)-1], "$1")
		}
	}
	return items
}

func output(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, commandLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = []string{"LC_ALL=C"}
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w: %s", program, err, bytes.TrimSpace(exit.Stderr))
	}
	return string(out), err
}

// Show returns the units with these names, and the loaded ones that match these patterns.
func Show(ctx context.Context, names ...string) ([]Unit, error) {
	if _, err := os.Stat("/run/systemd/system"); err != nil {
		return nil, errors.New("systemd is not running")
	}
	text, err := output(ctx, "systemctl", slices.Concat([]string{"show", "--property=" + strings.Join(properties, ","), "--"}, names)...)
	return parseUnits(text), err
}

func parseUnits(text string) (units []Unit) {
	for block := range strings.SplitSeq(text, "\n\n") {
		unit := Unit{}
		for line := range strings.SplitSeq(block, "\n") {
			if key, value, found := strings.Cut(line, "="); found {
				unit[key] = strings.TrimPrefix(unit[key]+"\n"+value, "\n") // commands have a line each
			}
		}
		if len(unit) > 0 {
			units = append(units, unit)
		}
	}
	return units
}

// Family is what one name in the policy stands for.
type Family struct {
	Name  string // with an alias resolved
	Units []Unit // the unit itself and its loaded instances
	file  string // the unit file
}

// Find fails if there is no such service, or if it cannot be given a label.
func Find(ctx context.Context, name string) (Family, error) {
	// systemd shows no template, but makes up an instance of any name.
	asked := name
	if name == template(name) {
		asked = stem(name) + "@macagent" + suffix
	}
	found, err := Show(ctx, asked)
	if err != nil {
		return Family{}, err
	}
	if len(found) != 1 || found[0]["LoadState"] == "not-found" {
		return Family{}, errors.New("there is no such unit; see `systemctl list-unit-files`")
	}
	if state := found[0]["LoadState"]; state != "loaded" {
		return Family{}, fmt.Errorf("systemd has not loaded it (%s)", state)
	}
	family := Family{Name: found[0].Name(), Units: found, file: found[0]["FragmentPath"]}
	if asked != name {
		family.Name, family.Units = template(family.Name), nil
	}
	if !isInstance(family.Name) {
		instances, err := Show(ctx, stem(family.Name)+"@*"+suffix)
		if err != nil {
			return Family{}, err
		}
		family.Units = append(family.Units, slices.DeleteFunc(instances, func(u Unit) bool { return u.Name() == asked })...)
	}
	return family, found[0].Check()
}
