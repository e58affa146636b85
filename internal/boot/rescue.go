package boot

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"macagent/internal/yamlfile"
)

// Rescue says who may log in over ssh while the boot waits for the agent.
type Rescue struct {
	Enabled bool     `json:"enabled"`
	Sudoers bool     `json:"sudoers"`
	Users   []string `json:"users"`
	Groups  []string `json:"groups"`
}

// RescueSection is [Rescue] as the configuration spells it.
type RescueSection struct {
	Enabled bool          `yaml:"enabled"`
	Sudoers bool          `yaml:"sudoers"`
	Users   yamlfile.Text `yaml:"users"`
	Groups  yamlfile.Text `yaml:"groups"`
}

// DefaultRescue is what the shipped configuration says.
var DefaultRescue = RescueSection{Enabled: true, Sudoers: true}

// A counted repeat of these classes would take 10 MB to compile, at the start of every command.
var plainName = regexp.MustCompile(`^[\pL\pN_][\pL\pM\pN_.@$-]*$`)

// IsPlainName reports whether sshd's configuration sees no pattern and no syntax in a user's name.
func IsPlainName(name string) bool {
	return utf8.RuneCountInString(name) <= 256 && plainName.MatchString(name)
}

// Check refuses a name that could never match. Whether an account exists is not asked here,
// because removing one must not stop the agent.
func (s RescueSection) Check() (Rescue, error) {
	r := Rescue{Enabled: s.Enabled, Sudoers: s.Sudoers, Users: names(s.Users), Groups: names(s.Groups)}
	for _, name := range r.Users {
		if !IsPlainName(name) {
			return r, s.Users.Blame(fmt.Errorf("rescue: %.100q is not a user's name; list each user, without patterns", name))
		}
	}
	for _, name := range r.Groups {
		if !IsPlainName(strings.ReplaceAll(name, " ", "_")) {
			return r, s.Groups.Blame(fmt.Errorf("rescue: %.100q is not a group's name; write it without %%, @ or patterns", name))
		}
	}
	return r, nil
}

func names(list yamlfile.Text) (found []string) {
	for name := range strings.SplitSeq(list.Value, ",") {
		if name = strings.TrimSpace(name); name != "" {
			found = append(found, name)
		}
	}
	return found
}

// The settings of the agent's last start stand in for a configuration that no longer loads.
const rescueName = "rescue.json"

// Remember stores the settings. If it fails it leaves none, since older ones may admit more.
func (r Rescue) Remember(stateDir string) error {
	path := filepath.Join(stateDir, rescueName)
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if old, err := os.ReadFile(path); err == nil && string(old) == string(data) {
		return nil
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_SYNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

// LastRescue returns the remembered settings. With none, only root is admitted.
func LastRescue(stateDir string) (r Rescue, found bool) {
	data, err := os.ReadFile(filepath.Join(stateDir, rescueName))
	if err != nil || json.Unmarshal(data, &r) != nil {
		return Rescue{Enabled: true}, false
	}
	return r, true
}
