package units

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// Kind says what a place is to its service.
type Kind string

// The kinds of place.
const (
	Directory Kind = "directory"
	Runtime   Kind = "runtime directory" // made at the start if it is missing
	Temporary Kind = "temporary directory"
	File      Kind = "file"
	PIDFile   Kind = "pid file"
)

// Place is a directory that a service has to itself, or one name in a directory.
type Place struct {
	Path string `json:"path"`
	Kind Kind   `json:"kind"`
}

// IsTree reports whether the place is a directory with all below it.
func (p Place) IsTree() bool { return p.Kind != File && p.Kind != PIDFile }

// IsLog reports whether logrotate has business there.
func (p Place) IsLog() bool {
	return p.Kind != Temporary && (Within(p.Path, "/var/log") || path.Ext(p.Path) == ".log" ||
		slices.Contains([]string{"log", "logs"}, path.Base(p.Path)))
}

// Within reports whether a clean path is the directory or lies below it.
func Within(path, dir string) bool { return path == dir || strings.HasPrefix(path, dir+"/") }

// homes are the directories in which services have their own, the deepest first.
var homes = []string{"/run/lock", "/run", "/var/lib", "/var/cache", "/var/log", "/var/spool"}

// hostsOwn are the names in those that belong to no one service.
var hostsOwn = strings.Fields(`apt cron credentials dbus debconf dkms dnf dpkg initramfs journal ldconfig lock log
	logrotate macagent macagent-services macagent-tmp mail man misc mount pam polkit-1 private rpm shm sudo systemd
	tmpfiles.d ucf udev user`)

func clean(name string) string {
	name = path.Clean(name)
	for old, now := range map[string]string{"/var/run": "/run", "/var/lock": "/run/lock"} {
		if Within(name, old) {
			return now + name[len(old):]
		}
	}
	return name
}

// ownDirectory returns /var/lib/NAME, or the like, for a path that is or is in one.
func ownDirectory(name string) (dir string, found bool) {
	name = clean(name)
	for _, home := range homes {
		if rest, below := strings.CutPrefix(name, home+"/"); below {
			first, _, _ := strings.Cut(rest, "/")
			return home + "/" + first, !slices.Contains(hostsOwn, first) && !strings.ContainsAny(first, "*?[%$")
		}
	}
	return "", false
}

// CheckPath cleans a path that the administrator gives to a service, and
// refuses one that the host cannot do without.
func CheckPath(name string) (string, error) {
	if !path.IsAbs(name) || strings.ContainsRune(name, 0) {
		return "", fmt.Errorf("%.200q is not an absolute path", name)
	}
	name = clean(name)
	shared := strings.Fields("/ /bin /boot /dev /etc /home /lib /lib64 /opt /proc /root /sbin /srv /sys /tmp /usr /var /var/tmp")
	system := strings.Fields("/boot /dev /proc /sys /usr/bin /usr/sbin /etc/systemd /etc/macagent")
	dir, own := ownDirectory(name)
	if slices.Contains(shared, name) || slices.Contains(homes, name) || name == "/usr/lib" || name == dir && !own ||
		slices.ContainsFunc(system, func(dir string) bool { return Within(name, dir) }) {
		return "", fmt.Errorf("%.200q belongs to the whole host, and cannot be given to one service", name)
	}
	return name, nil
}

// Declared returns the places that the unit file names.
func (u Unit) Declared() (places []Place) {
	for property, home := range map[string]string{
		"RuntimeDirectory": "/run", "StateDirectory": "/var/lib", "CacheDirectory": "/var/cache", "LogsDirectory": "/var/log",
	} {
		for _, name := range u.list(property) {
			places = append(places, Place{path.Join(home, name), Directory})
		}
	}
	for _, name := range u.list("ReadWritePaths") {
		name = clean(strings.TrimLeft(name, "-+"))
		if _, own := ownDirectory(name); own {
			places = append(places, Place{name, Directory})
		}
	}
	if name := u["PIDFile"]; name != "" {
		places = append(places, Place{clean(name), PIDFile})
		if dir, own := ownDirectory(name); own && Within(dir, "/run") && dir != clean(name) {
			places = append(places, Place{dir, Runtime})
		}
	}
	return Sorted(slices.DeleteFunc(places, func(p Place) bool {
		_, err := CheckPath(p.Path)
		return err != nil
	}))
}

// PrivateTmps returns the directories that systemd has made for the unit's PrivateTmp=.
func (u Unit) PrivateTmps() (places []Place) {
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it nothing matches
	prefix := fmt.Sprintf("systemd-private-%s-%s-", strings.ReplaceAll(strings.TrimSpace(string(boot)), "-", ""), u.Name())
	for _, tmp := range []string{"/tmp", "/var/tmp"} {
		dirs, _ := filepath.Glob(filepath.Join(tmp, strings.ReplaceAll(prefix, `\`, `\\`)+"??????"))
		for _, dir := range dirs {
			if isRootsAlone(dir) { // anyone can make one of that name
				places = append(places, Place{dir + "/tmp", Temporary})
			}
		}
	}
	return places
}

// Sorted returns the places in the order of their paths, each path once.
func Sorted(places []Place) []Place {
	slices.SortFunc(places, func(a, b Place) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(b.Kind, a.Kind)) })
	return slices.CompactFunc(places, func(a, b Place) bool { return a.Path == b.Path })
}
