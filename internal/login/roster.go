package login

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"macagent/internal/accounts"
	"macagent/internal/policy"
)

// The roster is a copy of the clearances, outside the database. While the agent
// is down it tells who has none and so needs nothing from the agent.
const rosterName = "clearances.json"

// SaveRoster brings the roster in stateDir up to date. If it fails it leaves
// none, since an old one would let in a user who has since been given a clearance.
func SaveRoster(stateDir string, p *policy.Policy) error {
	path := filepath.Join(stateDir, rosterName)
	data, err := json.Marshal(policy.Policy{Clearances: p.Clearances})
	if err != nil {
		return err
	}
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// Half a file does not parse, and so counts as none.
	return os.WriteFile(path, data, 0o600)
}

// lacksClearance reports whether the user is known to have no clearance. With
// no roster that is assumed of root alone, so that someone can repair the host.
func lacksClearance(ctx context.Context, stateDir string, user User) bool {
	var roster policy.Policy
	data, err := os.ReadFile(filepath.Join(stateDir, rosterName))
	if err != nil || json.Unmarshal(data, &roster) != nil {
		return user.UID == 0
	}
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	grant, err := roster.Grant(ctx, user.Name, user.UID)
	return err == nil && len(grant) == 0
}

// LacksClearance reports whether the named user is known to have no clearance.
// It needs no agent.
func LacksClearance(ctx context.Context, stateDir, name string) bool {
	user, err := accounts.Find(ctx, name)
	return err == nil && lacksClearance(ctx, stateDir, User{Name: user.Name, UID: user.UID})
}
