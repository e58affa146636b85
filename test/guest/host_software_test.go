//go:build guest

package guest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// mountAsUtilLinux makes the calls of util-linux 2.41, which gives up if one fails.
var mountAsUtilLinux = action("mount-as-util-linux", func(c *Call) error {
	context, err := unix.Fsopen(c.Args[0], unix.FSOPEN_CLOEXEC)
	if err != nil {
		return err
	}
	defer unix.Close(context)
	for _, option := range c.Args[2:] {
		name, value, _ := strings.Cut(option, "=")
		err = errors.Join(err, unix.FsconfigSetString(context, name, value))
	}
	if err := errors.Join(err, unix.FsconfigCreate(context)); err != nil {
		return err
	}
	mount, err := unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(mount)
	if err := unix.Statx(mount, "", unix.AT_EMPTY_PATH, unix.STATX_MNT_ID, new(unix.Statx_t)); err != nil {
		return err
	}
	return unix.MoveMount(mount, "", unix.AT_FDCWD, c.Args[1], unix.MOVE_MOUNT_F_EMPTY_PATH)
})

func TestAClassifiedFilesystemCanBeMounted(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	o := host.newOverlay(volume{dir: host.Root}, "", "file")
	host.WriteFile(v.dir+"/file", contents)
	host.LabelTree("1", v.dir, o.lower, o.upper)

	for top, arguments := range map[string]string{v.dir: "ext4,source=" + v.device, o.merged: "overlay," + o.options} {
		host.unmountIdle(top)
		words := strings.Split(arguments, ",")
		call := []any{words[0], top}
		for _, option := range words[1:] {
			call = append(call, option)
		}
		host.System().Do(mountAsUtilLinux, call...).Allowed()

		host.isSecret(top + "/file")
		host.System().Do(statPath, top).Allowed()
		host.System().List(top).Denied("level")
		host.As("0").Do(statPath, top).Denied("level")
		host.As("0:63").User("alice").Do(statPath, top).Denied("level")
	}
	host.System().Do(statPath, o.lower).Denied("level")
	host.Command("unshare", "-Urm", "sh", "-ec", `mount --no-canonicalize --bind "$0" "$1"; echo bound; stat "$1"`, v.dir, host.Dir("")).
		Says("bound").Denied("level")
}

// scanner is the fanotify group of the process that runs the two actions below.
var scanner int

var (
	startScanning = action("start-scanning", func(c *Call) (err error) {
		if scanner, err = unix.FanotifyInit(unix.FAN_CLASS_CONTENT|unix.FAN_CLOEXEC, unix.O_RDONLY); err != nil {
			return err
		}
		return unix.FanotifyMark(scanner, unix.FAN_MARK_ADD|unix.FAN_MARK_MOUNT, unix.FAN_OPEN_PERM, unix.AT_FDCWD, c.Args[0])
	})
	// scanOne prints the next file that is opened, and refuses it only if it has found a virus.
	scanOne = action("scan-one", func(c *Call) error {
		var event unix.FanotifyEventMetadata
		buffer := make([]byte, binary.Size(event))
		if _, err := unix.Read(scanner, buffer); err != nil {
			return fmt.Errorf("no event: %s", err.Error())
		}
		if _, err := binary.Decode(buffer, binary.NativeEndian, &event); err != nil {
			return err
		}
		defer unix.Close(int(event.Fd))
		text := make([]byte, 64)
		size, readErr := unix.Read(int(event.Fd), text)
		text = text[:max(size, 0)]
		response := unix.FanotifyResponse{Fd: event.Fd, Response: unix.FAN_ALLOW}
		if string(text) == "virus" {
			response.Response = unix.FAN_DENY
		}
		answer, err := binary.Append(nil, binary.NativeEndian, response)
		return errors.Join(readErr, err, errorOf(c.Write(text)), errorOf(unix.Write(scanner, answer)))
	})
)

func TestAnOnAccessScannerWorks(t *testing.T) {
	host := enforcingHost(t)
	plain := host.Mount("tmpfs", "none", "")
	o := host.newOverlay(volume{dir: host.Root}, "")
	for _, dir := range []string{plain, o.lower} {
		host.LabelAlone("2", host.WriteFile(dir+"/clean", contents), host.WriteFile(dir+"/infected", "virus"))
	}
	owner := host.As("2")

	for _, top := range []string{plain, o.merged} {
		blind := host.System().Start()
		blind.Do(startScanning, top).Allowed()
		scanned := blind.Begin(scanOne)
		owner.Read(top + "/clean").Prints(contents)
		scanned().Denied("level")
		blind.Stop()

		seeing := host.As("0:63").Priv("readsearch").Start()
		seeing.Do(startScanning, top).Allowed()
		scanned = seeing.Begin(scanOne)
		owner.Read(top + "/clean").Prints(contents)
		scanned().Prints(contents)
		scanned = seeing.Begin(scanOne)
		owner.Read(top + "/infected").Fails(unix.EPERM)
		scanned().Prints("virus")
		seeing.Stop()

		host.System().Do(opensToRead, top+"/clean").Denied("level")
	}
	host.As("0").Priv("readsearch").DoOnce(startScanning, plain).Denied("integrity")
}

var opensToRead = action("open-to-read", func(c *Call) error { return opening(unix.O_RDONLY)(c.Args[0]) })
