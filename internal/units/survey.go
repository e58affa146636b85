package units

import (
	"context"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Survey is what a service's package and name tell about it. Many unit files
// name none of the directories that their daemons write.
type Survey struct {
	Places []Place
	// Neighbours are the package's other services, which are likely to use the same places.
	Neighbours []string
}

// Survey looks at the host as it is now.
func (f Family) Survey(ctx context.Context) Survey {
	installed := listPackages(ctx)
	owners := ownersOf(ctx, f.file, strings.TrimPrefix(f.file, "/usr"))
	own := append(owners[f.file], owners[strings.TrimPrefix(f.file, "/usr")]...)
	names, source := []string{stem(f.Name)}, ""
	var files []string
	// All of systemd's services are in a few packages, whose directories are the host's.
	if len(own) > 0 && installed[own[0]].source != "systemd" {
		source = installed[own[0]].source
		names = append(names, own[0], source)
		// Packages such as samba leave their directories to a samba-common.
		parts := slices.DeleteFunc(installed[own[0]].depends, func(name string) bool { return installed[name].source != source })
		list, _ := output(ctx, "dpkg-query", append([]string{"--listfiles", own[0]}, parts...)...) // the names will have to do
		files = strings.Split(list, "\n")
	}

	survey := Survey{Places: guess(names, files, os.ReadFile)}
	var paths []string
	for _, place := range survey.Places {
		paths = append(paths, place.Path)
	}
	owners = ownersOf(ctx, paths...)
	survey.Places = slices.DeleteFunc(survey.Places, func(p Place) bool {
		info, err := os.Stat(p.Path)
		// What is in /run comes and goes, and so does a log.
		missing := p.IsTree() && (err != nil || !info.IsDir()) && !Within(p.Path, "/run")
		shared := source != "" && len(owners[p.Path]) > 0 &&
			!slices.ContainsFunc(owners[p.Path], func(name string) bool { return installed[name].source == source })
		return missing || shared
	})
	for _, file := range files {
		name := path.Base(file)
		if strings.HasSuffix(path.Dir(file), "/systemd/system") && strings.HasSuffix(name, suffix) && !strings.Contains(name, "@") && name != f.Name {
			survey.Neighbours = append(survey.Neighbours, name)
		}
	}
	return survey
}

var (
	role          = regexp.MustCompile(`-(common|server|daemon)$`)
	tmpfilesEntry = regexp.MustCompile(`(?m)^\s*[dDevqQ]\S*\s+(/\S+)`)
	rotatedLine   = regexp.MustCompile(`(?m)^\s*"?/var/log/.*`)
)

// guess returns the places that bear one of the names, or that one of a package's files is or mentions.
func guess(names, files []string, read func(string) ([]byte, error)) (places []Place) {
	add := func(name string) {
		if dir, own := ownDirectory(name); own {
			places = append(places, Place{dir, Directory})
		}
	}
	for _, name := range names {
		for _, home := range homes[1:] {
			add(home + "/" + role.ReplaceAllString(name, ""))
		}
	}
	for _, file := range files {
		add(file)
		switch path.Dir(file) {
		case "/usr/lib/tmpfiles.d":
			text, _ := read(file) // one that was removed tells nothing
			for _, match := range tmpfilesEntry.FindAllSubmatch(text, -1) {
				add(string(match[1]))
			}
		case "/etc/logrotate.d":
			text, _ := read(file)
			for log := range strings.FieldsSeq(strings.Join(rotatedLine.FindAllString(string(text), -1), " ")) {
				log = strings.Trim(log, `"{`)
				if dir, own := ownDirectory(log); own && dir == log {
					places = append(places, Place{log, File})
				} else {
					add(log)
				}
			}
		}
	}
	return Sorted(places)
}

type debianPackage struct {
	source  string
	depends []string
}

// listPackages returns nothing on a host without dpkg.
func listPackages(ctx context.Context) map[string]debianPackage {
	text, _ := output(ctx, "dpkg-query", "--show", `--showformat=${Package} ${source:Package} ${Depends}\n`)
	packages := map[string]debianPackage{}
	for line := range strings.Lines(text) {
		// Versions come along as words that name no package.
		if words := strings.Fields(strings.NewReplacer(",", " ", ":", " ").Replace(line)); len(words) >= 2 {
			packages[words[0]] = debianPackage{words[1], words[2:]}
		}
	}
	return packages
}

// ownersOf returns the packages that have each path.
func ownersOf(ctx context.Context, paths ...string) map[string][]string {
	// It fails if any path has no owner, and still lists the others.
	text, _ := output(ctx, "dpkg-query", append([]string{"--search", "--"}, paths...)...)
	owners := map[string][]string{}
	for line := range strings.SplitSeq(text, "\n") {
		if names, file, found := strings.Cut(line, ": "); found && !strings.Contains(names, "diversion ") {
			for name := range strings.SplitSeq(names, ", ") {
				name, _, _ = strings.Cut(name, ":") // the architecture
				owners[file] = append(owners[file], name)
			}
		}
	}
	return owners
}
