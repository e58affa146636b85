package query

import (
	"cmp"
	"slices"
	"unicode/utf8"

	"macagent/internal/labels"
	"macagent/internal/policy"
	"macagent/internal/units"
)

// serviceFix gives the unit the fix's label, and keeps all else that was set for it.
func (d diagnosis) serviceFix(fix Fix, o origin) Fix {
	name, service := d.host.Service(o.unit)
	service.Subject = labels.Subject{Label: fix.Label, Privileges: d.keptPrivileges(o)}
	return d.settingService(fix, cmp.Or(name, o.unit), service, o)
}

// directoryFix turns the relabelling of a directory into one more directory of the
// service that writes it, where there is just one. logrotate and dpkg then keep their access.
func (d diagnosis) directoryFix(fix Fix) Fix {
	if len(d.origins) != 1 || !d.origins[0].mayBeLabelled() || !d.file.IsDir() {
		return fix
	}
	name, service := d.host.Service(d.origins[0].unit)
	if _, err := units.CheckPath(d.file.Path); err != nil || name == "" || service.Subject != d.subject || !utf8.ValidString(d.file.Path) {
		return fix
	}
	service.Given = append(slices.Clone(service.Given), units.Place{Path: d.file.Path, Kind: units.Directory})
	fix.Label, fix.Caution = d.subject.Label, fix.Caution+", and relabels all that is in it"
	return d.settingService(fix, name, service, d.origins[0])
}

func (d diagnosis) settingService(fix Fix, name string, service policy.Service, o origin) Fix {
	fix.Command = "macagent service set " + shellQuote(name) + " " + service.Subject.String() + privilegesFlag(service.Subject.Privileges)
	for _, place := range service.Given {
		flag := " --file "
		if place.IsTree() {
			flag = " --dir "
		}
		fix.Command += flag + shellQuote(place.Path)
	}
	for _, path := range service.Skip {
		fix.Command += " --skip " + shellQuote(path)
	}
	fix.Section, fix.Entry = "services", policy.ServiceEntry(name, service, d.names)
	fix.Then = "systemctl restart " + shellQuote(o.unit)
	return fix
}
