package login

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// Where the directories of classified sessions really are. Only root enters
// these; a session reaches its own through a mount.
const (
	homesDir   = "/home/.macagent"
	tmpsDir    = "/run/macagent-tmp"
	varTmpsDir = "/var/lib/macagent-tmp"
	skelDir    = "/etc/skel"
)

// sharedDirs are where anyone may write, and the prefixes of their instances' names.
var sharedDirs = []struct{ path, parent, prefix string }{
	{"/var/tmp", varTmpsDir, "var-"},
	{"/dev/shm", tmpsDir, "shm-"},
	{"/run/lock", tmpsDir, "lock-"},
	{"/run/screen", tmpsDir, "screen-"},
	{"/tmp", tmpsDir, ""},
}

// bindOwnDirs gives a session the home and the temporary directories of its
// classification, which are made at their first use.
func bindOwnDirs(ctx context.Context, user User, class labels.Classification, high labels.Integrity, out instructions) error {
	name := fmt.Sprintf("%d-%#x", class.Level, uint64(class.Categories))
	bind := func(target, parent, name string, fill func(string) error) error {
		source, err := instance(ctx, parent, name, class, high, fill)
		// Better a /var/tmp that a reboot empties than no login.
		if err != nil && parent == varTmpsDir {
			source, err = instance(ctx, tmpsDir, name, class, high, fill)
		}
		if err != nil {
			return fmt.Errorf("cannot prepare %s: %w", target, err)
		}
		return out.bind(source, target)
	}
	// System accounts have homes such as /, /bin and /nonexistent.
	if info, err := os.Stat(user.Home); err == nil && info.IsDir() && ownerOf(info) == user.UID && filepath.Clean(user.Home) != "/" {
		// With the uid too, a later account of the same name inherits nothing.
		name := fmt.Sprintf("%s-%d-%s", filepath.Base(user.Name), user.UID, name)
		if err := bind(user.Home, homesDir, name, func(path string) error { return furnish(path, user) }); err != nil {
			return err
		}
	}
	if runtime := fmt.Sprint("/run/user/", user.UID); isDir(runtime) {
		own := func(path string) error { return os.Lchown(path, int(user.UID), int(user.GID)) }
		if err := bind(runtime, tmpsDir, fmt.Sprintf("user-%d-%s", user.UID, name), own); err != nil {
			return err
		}
	}
	for _, dir := range sharedDirs {
		// A link, as from /var/tmp to /tmp, leads to an instance already.
		info, err := os.Lstat(dir.path)
		if dir.path != "/tmp" && (err != nil || !info.IsDir()) {
			continue
		}
		if err := bind(dir.path, dir.parent, dir.prefix+name, func(path string) error { return imitate(path, info) }); err != nil {
			return err
		}
	}
	return nil
}

// imitate gives a directory the mode and group of the one that it stands for,
// which screen checks.
func imitate(path string, model fs.FileInfo) error {
	if model == nil || !model.IsDir() {
		return os.Chmod(path, fs.ModeSticky|0o777)
	}
	return errors.Join(os.Lchown(path, 0, int(model.Sys().(*syscall.Stat_t).Gid)), os.Chmod(path, model.Mode()))
}

func ownerOf(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }

// instance returns the path of a classified directory in parent, making it if
// need be. The label comes last, because the login program can no longer touch
// what has it; so a directory without one is unfinished, and is finished here.
func instance(ctx context.Context, parent, name string, class labels.Classification, high labels.Integrity, fill func(string) error) (string, error) {
	lock, err := lockParent(ctx, parent, high)
	if err != nil {
		return "", err
	}
	defer lock.Close()

	path := filepath.Join(parent, name)
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	label, err := getLabel(ctx, path)
	switch {
	case err != nil || label.Classification == class:
		return path, err
	case label.Classification != labels.Classification{}:
		return "", fmt.Errorf("%s is labelled %s, which is not this session's classification", path, label)
	}
	if err := fill(path); err != nil {
		return "", err
	}
	return path, setLabel(ctx, path, labels.Label{Classification: class}, true)
}

// lockParent makes a directory of instances, keeps other logins out of it until
// the file is closed, and confined root for good.
func lockParent(ctx context.Context, path string, high labels.Integrity) (*os.File, error) {
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	err = unix.Flock(int(dir.Fd()), unix.LOCK_EX)
	if err == nil && path == tmpsDir {
		err = mountTmps()
	}
	if err == nil {
		_, err = ensureLabel(ctx, path, labels.Label{Integrity: high})
	}
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

// mountTmps keeps users from filling /run, which is also small and noexec.
func mountTmps() error {
	var dir, parent unix.Stat_t
	if err := errors.Join(unix.Stat(tmpsDir, &dir), unix.Stat(filepath.Dir(tmpsDir), &parent)); err != nil || dir.Dev != parent.Dev {
		return err
	}
	return unix.Mount("macagent-tmp", tmpsDir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=700")
}

// furnish copies the skeleton into an empty home and gives it to the user. A
// home with contents was restored without its labels, and is left as it is.
func furnish(home string, user User) error {
	entries, err := os.ReadDir(home)
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		if err := os.CopyFS(home, os.DirFS(skelDir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		err = filepath.WalkDir(home, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type() != fs.ModeSymlink {
				err = likeSkeleton(path, skelDir+path[len(home):])
			}
			return errors.Join(err, os.Lchown(path, int(user.UID), int(user.GID)))
		})
	}
	return errors.Join(err, os.Chmod(home, 0o700), os.Lchown(home, int(user.UID), int(user.GID)))
}

// likeSkeleton undoes the umask, which under su is the caller's to choose.
func likeSkeleton(path, model string) error {
	info, err := os.Stat(model)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return os.Chmod(path, info.Mode().Perm())
}
