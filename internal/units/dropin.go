package units

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"macagent/internal/labels"
)

const (
	configDir = "/etc/systemd/system"
	// dropInName sorts late, so that an "ExecCondition=" in another drop-in does not cancel it.
	dropInName   = "zz-macagent-label.conf"
	enterCommand = "/usr/bin/macagent service enter"
	// SharedMemoryDir has, for each classified service, what it sees as /dev/shm.
	SharedMemoryDir = "/run/macagent-services"
	// journalCover is what such a service sees as the journal's directory, where /dev/log leads.
	journalCover = SharedMemoryDir + "/journal"
)

// The label is not in the text, so that the agent alone decides it.
const (
	dropInText = `# Written by "macagent service set", and removed by "macagent service clear".
# The unit does not start unless the agent gives it its label.
[Unit]
After=macagent.service

[Service]
ExecCondition=+` + enterCommand + " %n\n"
	classifiedText = "PrivateTmp=yes\nBindPaths=-" + SharedMemoryDir + "/%n:/dev/shm\n"
	isolatedText   = "BindReadOnlyPaths=-" + journalCover + ":/run/systemd/journal\n"
)

// DropIns maps the names of labelled services to their subjects.
type DropIns map[string]labels.Subject

// files returns the text of each drop-in, by its path.
func (d DropIns) files() map[string]string {
	files := map[string]string{}
	for name, subject := range d {
		text := dropInText
		if subject.Classification != (labels.Classification{}) {
			text += classifiedText
			if !subject.Privileges.Has(labels.PrivSock) {
				text += isolatedText
			}
		}
		files[filepath.Join(configDir, name+".d", dropInName)] = text
		if _, own := d[template(name)]; !own && !strings.Contains(name, "@") {
			files[filepath.Join(configDir, template(name)+".d", dropInName)] = text
		}
	}
	return files
}

// HasDropIn reports whether the unit has one of its own.
func HasDropIn(name string) bool {
	_, err := os.Stat(filepath.Join(configDir, name+".d", dropInName))
	return err == nil
}

// Install writes the drop-ins, and removes those of old that are not among them.
// It reports whether anything changed.
func (d DropIns) Install(ctx context.Context, old DropIns) (changed bool, err error) {
	files := d.files()
	for path, text := range files {
		if present, readErr := os.ReadFile(path); readErr != nil || string(present) != text {
			changed, err = true, errors.Join(err, writeWhole(path, text))
		}
	}
	for path := range old.files() {
		if _, stays := files[path]; stays {
			continue
		}
		if removeErr := os.Remove(path); !errors.Is(removeErr, fs.ErrNotExist) {
			changed, err = true, errors.Join(err, removeErr)
			_ = os.Remove(filepath.Dir(path)) // if it is empty
		}
	}
	if changed && err == nil {
		_, err = output(ctx, "systemctl", "daemon-reload")
	}
	return changed, err
}

// writeWhole never leaves an empty file, with which the unit would start unlabelled.
func writeWhole(path, text string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
