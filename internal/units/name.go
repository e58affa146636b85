// Package units knows systemd's services: their names, their cgroups, the
// files that they write, and the drop-in that makes them wait for their label.
package units

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	suffix = ".service"
	// maxName is what the programs can compare.
	maxName = 118
)

var (
	validName  = regexp.MustCompile(`^[\w:.\\][\w:.\\-]*(@[\w:.\\@-]*)?\.service$`)
	otherTypes = []string{"socket", "target", "device", "mount", "automount", "swap", "timer", "path", "slice", "scope"}
)

// Name returns the full name of a service, as systemctl completes it.
func Name(text string) (string, error) {
	name := strings.TrimSuffix(text, suffix) + suffix
	kind := text[strings.LastIndex(text, ".")+1:]
	switch {
	case kind != text && slices.Contains(otherTypes, kind):
		return "", fmt.Errorf("%.100q is a %s unit; name the service that does its work", text, kind)
	case !validName.MatchString(name):
		return "", fmt.Errorf("%.100q is not the name of a service", text)
	case len(name) > maxName:
		return "", fmt.Errorf("%.100q: the name of a labelled service has at most %d characters", text, maxName)
	}
	return name, nil
}

// stem returns "getty" for getty.service, getty@.service and getty@tty1.service.
func stem(unit string) string {
	name, _, _ := strings.Cut(strings.TrimSuffix(unit, suffix), "@")
	return name
}

func template(unit string) string { return stem(unit) + "@" + suffix }

func isInstance(unit string) bool { return strings.Contains(unit, "@") && unit != template(unit) }

// Covering returns the names under which a unit's label is looked for, the
// nearest first. NAME covers NAME@ too, because packages such as PostgreSQL do
// all their work in instances, under an empty unit that everybody knows.
func Covering(unit string) []string {
	if !strings.Contains(unit, "@") {
		return []string{unit}
	}
	return slices.Compact([]string{unit, template(unit), stem(unit) + suffix})
}
