//go:build guest

package guest

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// These leave what they open to the worker.
var (
	keepWatching = action("keep-watching", func(c *Call) error {
		fd, err := unix.InotifyInit1(unix.IN_CLOEXEC)
		return errors.Join(err, errorOf(unix.InotifyAddWatch(fd, c.Args[0], unix.IN_ALL_EVENTS)))
	})
	keepMarking = action("keep-marking", func(c *Call) error {
		fd, err := unix.FanotifyInit(unix.FAN_REPORT_DFID_NAME|unix.FAN_CLOEXEC, unix.O_RDONLY)
		return errors.Join(err, unix.FanotifyMark(fd, unix.FAN_MARK_ADD, unix.FAN_CREATE, unix.AT_FDCWD, c.Args[0]))
	})
	keepMapped = action("keep-mapped", func(c *Call) error {
		return withOpen(c.Args[0], c.Int(1), func(fd int) error { return errorOf(unix.Mmap(fd, 0, 1, unix.PROT_READ, unix.MAP_SHARED)) })
	})
)

// namesOnly checks that a command warned once of each worker, saying what is given for it.
func namesOnly(o *Outcome, want map[*Worker]string) {
	o.t.Helper()
	lines := strings.Split(o.Succeeds().Stderr, "\n")
	if strings.Count(o.Stderr, "warning: process") != len(want) {
		o.fail("want %d processes named", len(want))
	}
	for w, text := range want {
		named := false
		for _, line := range lines {
			named = named || strings.Contains(line, fmt.Sprintf("process %d ", w.PID)) && strings.Contains(line, text)
		}
		if !named {
			o.fail("want a warning that process %d %s", w.PID, text)
		}
	}
}

func TestLabelSetNamesWhoStillWatchesOrMaps(t *testing.T) {
	host := enforcingHost(t)
	volumes := host.volumes("ext4", "btrfs", "tmpfs")
	watcher, mapper, above := host.As("0").User("alice").Start(), host.As("0").Start(), host.As("2").Start()

	for _, v := range volumes {
		tree := host.In(v.dir).Dir("", "deep/file")
		deep, file := tree+"/deep", tree+"/deep/file"
		watcher.Do(keepWatching, deep).Allowed()
		mapper.Do(keepMapped, file, unix.O_RDONLY).Allowed()
		above.Do(keepWatching, deep).Allowed()
		above.Do(keepMapped, file, unix.O_RDONLY).Allowed()

		namesOnly(host.Macagent("label", "set", "-R", "1", tree), map[*Worker]string{
			watcher: fmt.Sprintf("watches %q", deep),
			mapper:  fmt.Sprintf("has %q mapped, and can still read it", file),
		})
		host.LabelTree("0", tree)
	}

	dir := host.In(volumes[0].dir).Dir("", "file")
	watcher.Do(keepMarking, dir).Allowed()
	mapper.Do(keepMapped, dir+"/file", unix.O_RDWR).Allowed()
	namesOnly(host.Macagent("label", "set", "0:63", dir, dir+"/file"), map[*Worker]string{mapper: "can still write it"})
	namesOnly(host.As("0:63").Priv("chmac").Macagent("label", "set", "3", dir), map[*Worker]string{watcher: `("guest.test" at`})

	// Without sig, the caller learns no more of a higher process than its number.
	hidden := host.Dir("")
	above.Do(keepWatching, hidden).Allowed()
	namesOnly(host.As("0:63").Priv("chmac").Macagent("label", "set", "4", hidden), map[*Worker]string{above: fmt.Sprint(above.PID, " watches")})
}
