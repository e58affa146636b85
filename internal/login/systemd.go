package login

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"macagent/internal/boot"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

// AdmitUserManager returns nil if "systemd --user" may start for the user,
// having closed its sockets to processes that may not write /run/user.
func AdmitUserManager(ctx context.Context, user User) error {
	if maps.Ping() != nil || boot.KernelSwitch() == boot.Off {
		return nil
	}
	facts, err := lookUp(ctx, user)
	if err != nil {
		return err
	}
	if len(facts.Grant) > 0 {
		return fmt.Errorf("%s has a clearance, and so gets no user manager", user.Name)
	}
	// Package scripts su to the user of a labelled service. A manager could not read that home.
	if home, err := getLabel(ctx, user.Home); err == nil && home.Classification != (labels.Classification{}) {
		return fmt.Errorf("the home of %s is classified, so there is no user manager", user.Name)
	}
	// The directory is a new mount at each login, so no policy can name it.
	dir := fmt.Sprint("/run/user/", user.UID)
	above, err := getLabel(ctx, filepath.Dir(dir))
	if err != nil || above.Integrity == labels.Low {
		return err
	}
	changed, err := ensureLabel(ctx, dir, labels.Label{Integrity: above.Integrity, Flags: labels.IInh})
	if err != nil || !changed {
		return err
	}
	// Until now, anything could have left units there for the manager to run.
	return os.RemoveAll(filepath.Join(dir, "systemd"))
}

// shareRuntimeDirs lets a service write its RuntimeDirectory=, which inherits
// High from /run. It stays unclassified, or systemd could not remove it.
func shareRuntimeDirs(ctx context.Context, dirs []string, integrity labels.Integrity) error {
	for _, dir := range dirs {
		label, err := getLabel(ctx, dir)
		if err == nil && !integrity.Dominates(label.Integrity) {
			err = setLabel(ctx, dir, labels.Label{Classification: label.Classification, Integrity: label.Integrity & integrity}, false)
		}
		if err != nil {
			return fmt.Errorf("cannot label the runtime directory: %w", err)
		}
	}
	return nil
}
