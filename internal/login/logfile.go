package login

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"macagent/internal/accounts"
	"macagent/internal/labels"
	"macagent/internal/sessionlog"
)

// MakeLog makes an empty log file with a label. The agent has a child do this,
// since every file that it makes itself is sealed to 0:High:0.
func MakeLog(ctx context.Context, name string, label labels.Label) error {
	lock, err := lockParent(ctx, sessionlog.Dir, label.Integrity)
	if err != nil {
		return err
	}
	defer lock.Close()
	gid := 0
	if groups, _ := accounts.FindGroups(ctx, []string{"adm"}); len(groups) > 0 { // without it, the logs are root's alone
		gid = int(groups["adm"].GID)
	}
	// What has the name now lacks the label, and someone may still have it mapped.
	path := filepath.Join(sessionlog.Dir, filepath.Base(name))
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(lock.Chown(0, gid), lock.Chmod(0o750), file.Chown(0, gid), file.Chmod(0o640), file.Close())
	if err != nil {
		return err
	}
	return setLabel(ctx, path, label, false)
}
