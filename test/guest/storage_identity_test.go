//go:build guest

package guest

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/store"
)

// volume is a mounted filesystem whose top is unlabelled.
type volume struct{ fsType, device, dir string }

// volumes mounts a new filesystem of each type until the test ends.
func (h *Host) volumes(fsTypes ...string) (mounted []volume) {
	h.t.Helper()
	for disk, fsType := range fsTypes {
		device := "none"
		if fsType != "tmpfs" {
			device = h.Format(fsType, disk)
		}
		mounted = append(mounted, volume{fsType, device, h.Mount(fsType, device, "")})
	}
	return mounted
}

// forget empties the kernel's memory of the volume, as far as its type allows.
func (v volume) forget(host *Host) {
	host.t.Helper()
	if v.fsType != "tmpfs" {
		host.Remount(v.fsType, v.device, v.dir, "")
	}
}

// isSecret checks that level 1 can read each file and level 0 cannot.
func (h *Host) isSecret(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		h.As("0").Read(path).Refused()
		h.As("1").Read(path).Allowed()
	}
}

// expose binds a file into an unlabelled directory, so that only its own label guards it.
func (h *Host) expose(file string) string {
	h.t.Helper()
	at := h.WriteFile(h.Path("exposed"), "")
	must(h.t, unix.Mount(file, at, "", unix.MS_BIND, ""))
	h.t.Cleanup(func() { _ = unix.Unmount(at, unix.MNT_DETACH) }) // The test may have done so.
	return at
}

func TestLabelsFollowTheObject(t *testing.T) {
	host := enforcingHost(t)
	for _, v := range host.volumes("ext4", "xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(_ *testing.T, host *Host) {
			followsItsNames(host, v)
			followsItsMounts(host, v)
			if v.fsType != "tmpfs" { // which never gives an inode number out again
				reusedInodeInheritsNothing(host, v)
			}
			followsItsHandle(host, v)
		})
	}
}

// The files here have no record until they move: they take the label of their directory.
func followsItsNames(host *Host, v volume) {
	secret, shared := host.In(v.dir).Dir("", "renamed", "linked", "sub/inner"), host.In(v.dir).Dir("")
	early := host.In(v.dir).Path("link")
	must(host.t, os.Link(host.WriteFile(secret+"/early", contents), early))
	host.LabelTree("1", secret)
	host.LabelAlone("2:0:0:ccnr", shared)

	host.As("1").Do(storageRename, secret+"/renamed", shared+"/renamed").Allowed()
	host.As("1").Do(storageRename, secret+"/sub", shared+"/sub").Allowed()
	host.As("1").Do(storageLink, secret+"/linked", shared+"/linked").Allowed()
	host.LabelAlone("0", shared)

	paths := []string{shared + "/renamed", shared + "/sub/inner", shared + "/linked", early}
	host.isSecret(paths...)
	host.EvictInodes()
	host.isSecret(paths...)
	v.forget(host)
	host.isSecret(paths...)
}

var readInChroot = action("read-in-chroot", func(c *Call) error {
	if err := unix.Chroot(c.Args[0]); err != nil {
		return fmt.Errorf("chroot: %s", err.Error()) // not the refusal that is looked for
	}
	_, err := os.ReadFile(c.Args[1])
	return err
})

func followsItsMounts(host *Host, v volume) {
	secret := host.In(v.dir).Dir("", "a/b/file")
	exposed := host.expose(secret + "/a/b/file")
	host.LabelTree("1", secret)
	host.EvictInodes()

	host.isSecret(exposed)
	host.System().DoOnce(readInChroot, host.Root, "/"+filepath.Base(exposed)).Refused()
	host.As("1").DoOnce(readInChroot, host.Root, "/"+filepath.Base(exposed)).Allowed()
	// In this namespace nothing is left of the filesystem but the one file.
	host.Command("unshare", "--mount", "sh", "-ec", `umount -l "$0"; cat "$1" 2>&1 || macagent exec --label 1 -- cat "$1"`,
		v.dir, exposed).Succeeds().Says("Permission denied", contents)
	host.unmountIdle(exposed)
}

var readByHandle = action("read-by-handle", func(c *Call) error {
	mount, err := os.Open(c.Args[0])
	if err != nil {
		return fmt.Errorf("open the mount: %s", err.Error()) // not the refusal that is looked for
	}
	defer mount.Close()
	handle, err := hex.DecodeString(c.Args[2])
	if err != nil {
		return err
	}
	fd, err := unix.OpenByHandleAt(int(mount.Fd()), unix.NewFileHandle(int32(c.Int(1)), handle), unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	_, err = unix.Read(fd, make([]byte, 1))
	return err
})

func followsItsHandle(host *Host, v volume) {
	secret := host.In(v.dir).Dir("", "derived")
	recorded := host.In(v.dir).File("")
	byHandle := func(path string) func(label string) *Outcome {
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, path, 0)
		must(host.t, err)
		return func(label string) *Outcome {
			return host.As(label).Do(readByHandle, v.dir, handle.Type(), hex.EncodeToString(handle.Bytes()))
		}
	}
	readDerived, readRecorded := byHandle(secret+"/derived"), byHandle(recorded)
	host.LabelTree("1", secret, recorded)
	v.forget(host)

	readRecorded("0").Refused()
	readRecorded("1").Allowed()
	readDerived("0").Refused()
	readDerived("2").Allowed()
	if v.fsType != "tmpfs" { // with no name in memory it has the filesystem's ceiling, which is 2
		readDerived("1").Refused()
	}
	host.isSecret(secret + "/derived")
	readDerived("0").Refused()
	readDerived("1").Allowed()
}

var inodeNumber = action("inode-number", func(c *Call) error {
	var stat unix.Stat_t
	err := unix.Stat(c.Args[0], &stat)
	fmt.Fprint(c, stat.Ino)
	return err
})

func reusedInodeInheritsNothing(host *Host, v volume) {
	shared := host.In(v.dir).Dir("")
	host.LabelAlone("2:0:0:ccnr", shared)
	host.As("0").Create(shared + "/old").Allowed()
	number := host.As("0").Do(inodeNumber, shared+"/old").Allowed().Output
	host.As("0").Do(storageRemove, shared+"/old").Allowed()
	v.forget(host)

	host.As("1").Create(shared + "/new").Allowed()

	host.As("1").Do(inodeNumber, shared+"/new").Prints(number)
	host.isSecret(shared + "/new")
}

func TestALabelReaches2000DirectoriesDown(t *testing.T) {
	host := enforcingHost(t)
	reachesTheDepths(host, host.volumes("ext4")[0])
}

func reachesTheDepths(host *Host, v volume) {
	top := host.In(v.dir).Dir("")
	fd, err := unix.Open(top, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(host.t, err)
	for range 2000 {
		must(host.t, unix.Mkdirat(fd, "down", 0o777))
		next, err := unix.Openat(fd, "down", unix.O_PATH|unix.O_CLOEXEC, 0)
		must(host.t, err)
		must(host.t, unix.Close(fd))
		fd = next
	}
	bottom := host.expose(host.WriteFile(fmt.Sprintf("/proc/self/fd/%d/file", fd), contents))
	must(host.t, unix.Close(fd))

	host.LabelTree("1", top)
	host.EvictInodes()

	host.isSecret(bottom)
	host.unmountIdle(bottom)
}

// createMany makes files named 0, 1 and so on in a directory, and removeMany deletes them.
var (
	createMany = action("create-many", func(c *Call) error {
		return eachNumbered(c, func(path string) error { return unix.Mknod(path, unix.S_IFREG|0o666, 0) })
	})
	removeMany = action("remove-many", func(c *Call) error { return eachNumbered(c, unix.Unlink) })
)

func eachNumbered(c *Call, do func(path string) error) error {
	for i := range c.Int(1) {
		if err := do(filepath.Join(c.Args[0], strconv.Itoa(i))); err != nil {
			return err
		}
	}
	return nil
}

// storedRecords counts the records in a backup of the database.
func (h *Host) storedRecords() (count int) {
	h.t.Helper()
	var backup strings.Builder
	must(h.t, control.Stream(h.t.Context(), control.Request{Op: api.OpBackup}, func(chunk []byte) error {
		backup.Write(chunk)
		return nil
	}))
	dir := h.Path("copy")
	h.WriteFile(filepath.Join(dir, store.FileName), backup.String())
	db, err := store.Open(dir)
	must(h.t, err)
	defer db.Close()
	must(h.t, db.View(func(tx *store.Tx) error {
		count = tx.Records()
		return nil
	}))
	return count
}

func TestRecordsOfDeletedFilesGoAway(t *testing.T) {
	// The kernel's count also takes in a few sockets and pipes that come and go.
	const files, slack = 60, 10
	host := enforcingHost(t)
	for _, v := range host.volumes("ext4", "xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(t *testing.T, host *Host) {
			shared := host.In(v.dir).Dir("")
			host.LabelAlone("2:0:0:ccnr", shared)
			stored, loaded := host.storedRecords(), host.AgentStatus().Records

			host.As("1").Do(createMany, shared, files).Allowed()
			if now := host.AgentStatus().Records; now < loaded+files-slack {
				t.Fatalf("%d files took the kernel from %d records to %d", files, loaded, now)
			}
			if now := host.storedRecords(); v.fsType != "tmpfs" && now != stored+files {
				t.Fatalf("%d files took the database from %d records to %d", files, stored, now)
			}

			host.As("1").Do(removeMany, shared, files).Allowed()
			eventually(t, "the records to go", func() bool {
				return host.AgentStatus().Records <= loaded+slack && host.storedRecords() == stored
			})
		})
	}
}
