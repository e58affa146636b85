package login

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"macagent/internal/accounts"
	"macagent/internal/labels"
)

// coverNames adds a directory's user, and that user's groups, to the session's
// /etc/passwd and /etc/group. A classified process cannot ask SSSD or winbind,
// and much refuses to run for a uid that has no name.
func coverNames(ctx context.Context, name string, high labels.Integrity, out instructions) error {
	if accounts.IsLocal(name) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, agentWait)
	defer cancel()
	user, err := accounts.Find(ctx, name)
	if err != nil {
		return err
	}
	gids, err := accounts.GroupsOf(ctx, user)
	if err != nil {
		return err
	}
	keys := make([]string, len(gids))
	for i, gid := range gids {
		keys[i] = fmt.Sprint(gid)
	}
	groups, err := accounts.FindGroups(ctx, keys)
	if err != nil {
		return err
	}
	more := map[string]string{"passwd": fmt.Sprintf("%s:*:%d:%d::%s:%s\n", user.Name, user.UID, user.GID, user.Home, user.Shell)}
	for _, key := range keys {
		if group, found := groups[key]; found {
			more["group"] += fmt.Sprintf("%s:*:%d:%s\n", group.Name, group.GID, user.Name)
		}
	}

	lock, err := lockParent(ctx, tmpsDir, high)
	if err != nil {
		return err
	}
	defer lock.Close()
	for file, lines := range more {
		local, own := "/etc/"+file, filepath.Join(tmpsDir, fmt.Sprint(file, "-", user.UID))
		text, err := os.ReadFile(local)
		if err != nil {
			return err
		}
		if old, _ := os.ReadFile(own); string(old) != string(text)+lines { // at first there is none
			if err := replaceFile(ctx, own, string(text)+lines, labels.Label{Integrity: high}); err != nil {
				return err
			}
		}
		if err := out.bind(own, local); err != nil {
			return err
		}
	}
	return nil
}

// replaceFile leaves the old file to the sessions that have it mounted.
func replaceFile(ctx context.Context, path, text string, label labels.Label) error {
	next := path + ".new"
	if err := errors.Join(os.WriteFile(next, []byte(text), 0o644), os.Chmod(next, 0o644)); err != nil {
		return err
	}
	if err := setLabel(ctx, next, label, false); err != nil {
		return err
	}
	return os.Rename(next, path)
}
