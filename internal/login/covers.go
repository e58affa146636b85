package login

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"macagent/internal/labels"
	"macagent/internal/sessionlog"
)

const (
	libDir = "/usr/lib/macagent"
	// journalDir holds the socket that /dev/log leads to.
	journalDir = "/run/systemd/journal"
)

// coverProgram puts pam/cover in the place of a program of /usr/bin, and the
// program where the cover will look for it.
func coverProgram(name string, out instructions) error {
	program, real, cover := "/usr/bin/"+name, filepath.Join(libDir, "real-"+name), filepath.Join(libDir, "cover")
	for _, path := range []string{program, real, cover} {
		// A link would have the cover mounted on whatever it leads to.
		if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() {
			return nil
		}
	}
	return errors.Join(out.bind(program, real), out.bind(cover, program))
}

// coverJournal leads /dev/log to the agent. A link is mounted rather than the
// socket, which the agent makes anew at each start.
func coverJournal(ctx context.Context, high labels.Integrity, out instructions) error {
	if !isDir(journalDir) {
		return nil
	}
	lock, err := lockParent(ctx, tmpsDir, high)
	if err != nil {
		return err
	}
	defer lock.Close()
	dir := filepath.Join(tmpsDir, "journal")
	for _, err := range []error{os.Mkdir(dir, 0o755), os.Symlink(sessionlog.SocketPath, dir+"/dev-log"), os.Chmod(dir, 0o755)} {
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if _, err := ensureLabel(ctx, dir, labels.Label{Integrity: high}); err != nil {
		return err
	}
	return out.bind(dir, journalDir)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
