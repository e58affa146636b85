//go:build guest

package guest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

var (
	statPath    = action("stat-path", func(c *Call) error { return unix.Lstat(c.Args[0], new(unix.Stat_t)) })
	chmodPath   = action("chmod-path", func(c *Call) error { return unix.Chmod(c.Args[0], 0o777) })
	makeDir     = action("make-dir", func(c *Call) error { return unix.Mkdir(c.Args[0], 0o777) })
	makeSymlink = action("make-symlink", func(c *Call) error { return unix.Symlink("target", c.Args[0]) })
	makeFIFO    = action("make-fifo", func(c *Call) error { return unix.Mkfifo(c.Args[0], 0o777) })
	unlinkPath  = action("unlink-path", func(c *Call) error { return unix.Unlink(c.Args[0]) })
	removeDir   = action("remove-dir", func(c *Call) error { return unix.Rmdir(c.Args[0]) })
	renamePath  = action("rename-path", func(c *Call) error { return unix.Rename(c.Args[0], c.Args[1]) })
	linkPath    = action("link-path", func(c *Call) error { return unix.Link(c.Args[0], c.Args[1]) })
)

func TestListingAndTraversingAreReads(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("", "open")
	host.SetLabel("2", dir)
	host.HasLabel("0:0:0x0", dir+"/open")

	host.As("3").List(dir).Prints("open\n")
	host.As("3").Read(dir + "/open").Allowed()
	host.As("1").List(dir).Denied("level")
	host.As("1").Read(dir + "/open").Denied("level")
	host.As("1").Do(statPath, dir+"/no-such-name").Denied("level")
}

func TestChangingEntriesWritesTheDirectory(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("2", "doomed", "moved", "linked", "sub/file")
	host.As("2").Do(unlinkPath, dir+"/sub/file").Allowed()
	host.SetLabel("2:1", dir)

	for _, change := range []struct {
		action Action
		args   []any
	}{
		{createFile, []any{dir + "/file"}},
		{makeDir, []any{dir + "/dir"}},
		{makeSymlink, []any{dir + "/symlink"}},
		{makeFIFO, []any{dir + "/fifo"}},
		{unlinkPath, []any{dir + "/doomed"}},
		{removeDir, []any{dir + "/sub"}},
		{renamePath, []any{dir + "/moved", dir + "/renamed"}},
		{linkPath, []any{dir + "/linked", dir + "/link"}},
	} {
		host.Run(string(change.action), func(_ *testing.T, host *Host) {
			host.As("3:1").Do(change.action, change.args...).Denied("level")
			host.As("2:2").Do(change.action, change.args...).Denied("integrity")
			host.As("2:1").Do(change.action, change.args...).Allowed()
		})
	}
}

func TestRemovingRenamingAndLinkingWriteTheObject(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("1", "secret", "guarded", "plain")
	host.SetLabel("2", dir+"/secret")
	host.SetLabel("1:1", dir+"/guarded")
	owner := host.As("1")

	for name, rule := range map[string]string{"secret": "level", "guarded": "integrity"} {
		path := dir + "/" + name
		owner.Do(unlinkPath, path).Denied(rule)
		owner.Do(renamePath, path, dir+"/new").Denied(rule)
		owner.Do(renamePath, dir+"/plain", path).Denied(rule)
		owner.Do(linkPath, path, dir+"/new").Denied(rule)
	}
	owner.List(dir).Prints("guarded\nplain\nsecret\n")
	host.As("2").Read(dir + "/secret").Prints(contents)

	trusted := host.As("1:1")
	trusted.Do(linkPath, dir+"/guarded", dir+"/link").Allowed()
	trusted.Do(renamePath, dir+"/guarded", dir+"/new").Allowed()
	trusted.Do(renamePath, dir+"/plain", dir+"/new").Allowed()
	trusted.Do(unlinkPath, dir+"/link").Allowed()
}

func TestRenamingWritesBothDirectories(t *testing.T) {
	host := enforcingHost(t)
	secret, public, alsoSecret := host.Dir("2", "plan"), host.Dir(""), host.Dir("2")

	host.As("2").Do(renamePath, secret+"/plan", public+"/plan").Denied("level")
	host.As("2").Do(linkPath, secret+"/plan", public+"/plan").Denied("level")
	host.As("2").Do(renamePath, secret+"/plan", alsoSecret+"/plan").Allowed()
}

func TestStatReadsAndChmodWrites(t *testing.T) {
	host := enforcingHost(t)
	file := host.File("2")

	host.As("1").Do(statPath, file).Denied("level")
	host.As("3").Do(statPath, file).Allowed()
	host.As("3").Do(chmodPath, file).Denied("level")
	host.As("2").Do(chmodPath, file).Allowed()
}

func TestRecursiveLabellingFollowsNoSymlinkAndCrossesNoMount(t *testing.T) {
	host := enforcingHost(t)
	dir, outside := host.Dir("", "a/file"), host.Dir("", "file")
	must(t, os.Symlink(outside, dir+"/link"))
	mounted := host.In(dir).Mount("tmpfs", "inner", "")
	inner := host.In(mounted).File("")

	host.Macagent("label", "set", "-R", "2", dir).Succeeds()
	host.HasLabel("2:0:0x0", dir, dir+"/a", dir+"/a/file")
	host.HasLabel("0:0:0x0", outside, outside+"/file", mounted, inner)

	host.Macagent("label", "clear", dir).Succeeds()
	host.HasLabel("0:0:0x0", dir)
	host.HasLabel("2:0:0x0", dir+"/a", dir+"/a/file")
}
