package agent

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"macagent/internal/events/event"
	"macagent/internal/registry"
)

// meetDisks runs before enforcement begins, while a closed disk can still be run from.
func (a *agent) meetDisks(ctx context.Context) error {
	essential := []string{"/", "/usr", "/etc", "/var", "/var/log", a.StateDir}
	if binary, err := os.Executable(); err == nil {
		essential = append(essential, filepath.Dir(binary))
	}
	err := a.registry.MeetDisks(ctx, registry.Host{
		Names: a.service.Names, Essential: essential,
		Adopted: func(path string, adoption registry.Adoption) {
			a.events.Audit(event.Event{Action: event.DiskAdopted, Subject: a.subject(), Path: path, Objects: adoption.Records})
		},
	})
	if err != nil && a.maps.Permissive() {
		a.Log.Warn(err)
	} else if err != nil {
		return fmt.Errorf("%w; restore a backup of the database, or start in permissive mode", err)
	}
	return nil
}
