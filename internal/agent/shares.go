package agent

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"macagent/internal/events/event"
	"macagent/internal/labels"
	"macagent/internal/maps"
)

const (
	// chargesFile says whose share each stored record counts against. Without
	// it, every reboot would give a user a new share.
	chargesFile = "charges"
	// chargesSlack is how far the file may fall behind before it is written again.
	chargesSlack = 1024

	refusalInterval = time.Second
	// upkeepTicks is how many of those pass between two rounds of the dearer work.
	upkeepTicks = 10
)

// savedCharge is one entry of chargesFile.
type savedCharge struct {
	Key     maps.Key
	Account maps.Account
}

// tendShares reports refusals and keeps the tables' accounts true, until ctx ends.
func (a *agent) tendShares(ctx context.Context) {
	ticker := time.NewTicker(refusalInterval)
	defer ticker.Stop()
	inherited, saved := true, 0
	for tick := 0; ctx.Err() == nil; tick++ {
		err := a.maps.SweepOwners()
		if tick%upkeepTicks == 0 {
			err = errors.Join(err, a.maps.TendFilter())
			inherited = inherited && a.maps.CountInherited()
			if now := a.maps.ChargedRecords(); max(now-saved, saved-now) > max(chargesSlack, saved/16) {
				err, saved = errors.Join(err, a.saveCharges()), now
			}
		}
		if err != nil {
			a.Log.Warn(err)
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		for _, refusal := range a.maps.TakeRefusals() {
			a.auditRefusal(refusal)
		}
	}
	if err := a.saveCharges(); err != nil {
		a.Log.Warn(err)
	}
}

func (a *agent) auditRefusal(refusal maps.Refusal) {
	a.events.Audit(event.Event{
		Action: event.QuotaExceeded, Table: refusal.Table, Refusals: refusal.Count,
		Subject: labels.Subject{Label: refusal.Label},
		Process: event.Process{PID: refusal.PID, UID: refusal.UID, LoginUID: refusal.LoginUID, Name: refusal.Name},
	})
}

func (a *agent) saveCharges() error {
	path := filepath.Join(a.StateDir, chargesFile)
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		out := bufio.NewWriter(file)
		err = a.maps.EachDurableCharge(func(key maps.Key, account maps.Account) error {
			return binary.Write(out, binary.LittleEndian, savedCharge{key, account})
		})
		if err = errors.Join(err, out.Flush(), file.Sync(), file.Close()); err == nil {
			err = os.Rename(file.Name(), path)
		}
	}
	if err != nil {
		_ = os.Remove(path + ".new") // it may not have been made
		return fmt.Errorf("save who is charged for which record: %w", err)
	}
	return nil
}

// loadCharges is for maps that have just been filled from the database.
func (a *agent) loadCharges() error {
	file, err := os.Open(filepath.Join(a.StateDir, chargesFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	for in := bufio.NewReader(file); ; {
		var saved savedCharge
		if err := binary.Read(in, binary.LittleEndian, &saved); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		if err := a.maps.ChargeRecord(saved.Key, saved.Account); err != nil {
			return err
		}
	}
}
