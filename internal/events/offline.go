package events

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"macagent/internal/events/event"
)

// offlineDir holds the events of commands that ran with the agent down, a file
// each. Those commands cannot use the spool: they know neither its size nor
// whether an agent is starting.
const offlineDir = "offline-events"

// AuditOffline records what this process did while no agent was running. The
// next agent to use the state directory delivers it.
func AuditOffline(stateDir string, e event.Event) error {
	e.Time, e.Offline = time.Now(), true
	describe(&e.Process)
	dir := filepath.Join(stateDir, offlineDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, fmt.Sprintf("%020d-", e.Time.UnixNano()))
	if err != nil {
		return err
	}
	_, err = file.Write(event.AppendRecord(nil, &e))
	return errors.Join(err, file.Sync(), file.Close(), syncDir(dir), syncDir(stateDir))
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// takeOffline moves those events to the spool, oldest first. A kill at the
// wrong moment repeats one and never loses it.
func (p *Pipeline) takeOffline() error {
	dir := filepath.Join(p.opts.StateDir, offlineDir)
	entries, err := os.ReadDir(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		record, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		e, err := event.ParseRecord(record)
		if err != nil {
			e = event.Event{Action: event.EventsLost, Time: time.Now(), LostIn: event.LostInAgent, LostRecords: 1}
		}
		if err := p.audit(&e); err != nil {
			return err
		}
		if err := p.spool.Sync(); err != nil {
			return err
		}
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return nil
}
