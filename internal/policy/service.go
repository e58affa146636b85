package policy

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/units"
	"macagent/internal/yamlfile"
)

const (
	maxServices     = 256
	maxServicePaths = 32
)

// Service is the label of a systemd unit, and the places that get it too.
type Service struct {
	Subject labels.Subject `json:"subject"`
	// Given are the places that the administrator named, and Found those that
	// the unit's package led to when it was set. Neither has what the unit file
	// names, which is read at each start.
	Given []units.Place `json:"given,omitempty"`
	Found []units.Place `json:"found,omitempty"`
	Skip  []string      `json:"skip,omitempty"`
	// Early is set if the unit runs a command before it can ask for its label.
	Early bool `json:"early,omitempty"`
}

// ServiceText is a [Service] as it is written.
type ServiceText struct {
	Line        yamlfile.Line
	Label       yamlfile.Text  `yaml:"label"`
	Privileges  yamlfile.Text  `yaml:"privileges"`
	Directories []control.Name `yaml:"directories"`
	Files       []control.Name `yaml:"files"`
	Skip        []control.Name `yaml:"skip"`
}

// Parse checks all that can be checked without asking systemd.
func (t ServiceText) Parse(names *labels.Names) (s Service, err error) {
	if strings.TrimSpace(t.Label.Value) == "" {
		return s, errors.New("it needs a label")
	}
	if s.Subject.Label, err = names.ParseSubject(t.Label.Value); err != nil {
		return s, err
	}
	if s.Subject.Privileges, err = labels.ParsePrivileges(t.Privileges.Value); err != nil {
		return s, err
	}
	if len(t.Directories)+len(t.Files)+len(t.Skip) > maxServicePaths {
		return s, fmt.Errorf("a service has at most %d paths", maxServicePaths)
	}
	for kind, paths := range map[units.Kind][]control.Name{units.Directory: t.Directories, units.File: t.Files, "": t.Skip} {
		for _, text := range paths {
			path, err := units.CheckPath(string(text))
			switch {
			case err != nil:
				return s, err
			case !utf8.ValidString(path):
				return s, fmt.Errorf("%s is not UTF-8, as systemd needs a path to be", text)
			case kind == "":
				s.Skip = append(s.Skip, path)
			case kind == units.Directory && units.Within(path, "/run"):
				s.Given = append(s.Given, units.Place{Path: path, Kind: units.Runtime})
			default:
				s.Given = append(s.Given, units.Place{Path: path, Kind: kind})
			}
		}
	}
	s.Given = units.Sorted(s.Given)
	return s, nil
}

// Places returns the service's places, with those that its units declare.
func (s Service) Places(of ...units.Unit) []units.Place {
	places := slices.Clone(s.Found)
	for _, unit := range of {
		places = append(places, unit.Declared()...)
	}
	places = slices.DeleteFunc(places, func(p units.Place) bool {
		return slices.ContainsFunc(s.Skip, func(skipped string) bool { return units.Within(p.Path, skipped) })
	})
	return units.Sorted(append(places, s.Given...))
}

// Format describes the service in one line.
func (s Service) Format(names *labels.Names) string {
	text := names.Format(s.Subject.Label)
	if s.Subject.Privileges != 0 {
		text += "; privileges " + s.Subject.Privileges.String()
	}
	for _, place := range s.Given {
		text += fmt.Sprintf("; %s %s", place.Kind, control.Name(place.Path))
	}
	for _, path := range s.Skip {
		text += fmt.Sprint("; skip ", control.Name(path))
	}
	return text
}

// Service returns the entry that decides a unit's label, and its name; "" if there is none.
func (p *Policy) Service(unit string) (string, Service) {
	for _, name := range units.Covering(unit) {
		if service, found := p.Services[name]; found {
			return name, service
		}
	}
	return "", Service{}
}

// CheckServiceCount refuses more services than a policy may have.
func CheckServiceCount(count int) error {
	if count > maxServices {
		return fmt.Errorf("%d services: the limit is %d", count, maxServices)
	}
	return nil
}

// ParseServices checks the services of a file.
func ParseServices(texts map[string]ServiceText, names *labels.Names) (map[string]Service, error) {
	if err := CheckServiceCount(len(texts)); err != nil {
		return nil, err
	}
	services := map[string]Service{}
	for _, key := range slices.Sorted(maps.Keys(texts)) {
		name, nameErr := units.Name(key)
		service, err := texts[key].Parse(names)
		if _, repeated := services[name]; repeated {
			err = fmt.Errorf("%s is given twice", name)
		}
		if err := cmp.Or(nameErr, err); err != nil {
			return nil, fmt.Errorf("line %d: service %.100q: %w", texts[key].Line, key, err)
		}
		services[name] = service
	}
	return services, nil
}

// DiffServices lists the services that differ.
func DiffServices(old, next map[string]Service, names *labels.Names) []Difference {
	describe := func(services map[string]Service) map[string]string {
		texts := map[string]string{}
		for name, service := range services {
			texts[name] = service.Format(names)
		}
		return texts
	}
	return diff("service", describe(old), describe(next), strings.Clone)
}

// WriteServices follows WriteHead. With none it writes nothing, so that an
// earlier release can still read the file.
func (w *Writer) WriteServices(services map[string]Service) {
	if len(services) > 0 {
		w.section("services", len(services))
	}
	for _, name := range slices.Sorted(maps.Keys(services)) {
		s := services[name]
		w.printf("  %s:\n    label: %s\n    privileges: %s\n", scalar(name), scalar(w.names.Format(s.Subject.Label)), s.Subject.Privileges)
		for _, list := range s.pathLists() {
			w.printf("    %s\n", list)
		}
	}
}

// pathLists returns the service's keys that list paths, each with its list.
func (s Service) pathLists() (lines []string) {
	lists := map[string][]string{}
	for _, place := range s.Given {
		key := map[bool]string{true: "directories", false: "files"}[place.IsTree()]
		lists[key] = append(lists[key], scalar(place.Path))
	}
	for _, path := range s.Skip {
		lists["skip"] = append(lists["skip"], scalar(path))
	}
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		lines = append(lines, fmt.Sprintf("%s: [%s]", key, strings.Join(lists[key], ", ")))
	}
	return lines
}
