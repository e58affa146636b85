//go:build guest

package guest

import (
	"errors"
	"strconv"

	"golang.org/x/sys/unix"
)

var _ = channels("mount", []channel{
	mountRow("mount over", func(dir string) error { return unix.Mount("cover", dir, "tmpfs", 0, "") }),
	mountRow("bind", func(dir string) error { return unix.Mount("/etc", dir, "", unix.MS_BIND, "") }),
	mountRow("unmount", func(dir string) error { return unix.Unmount(dir, 0) }),
	mountRow("remount", func(dir string) error { return unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY, "") }),
	mountRow("mount_setattr", func(dir string) error {
		return unix.MountSetattr(unix.AT_FDCWD, dir, 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY})
	}),
	mountRow("fsopen", func(string) error { return closing(unix.Fsopen("ext4", 0)) }),
	mountRow("fspick", func(dir string) error { return closing(unix.Fspick(unix.AT_FDCWD, dir, 0)) }),
	mountRow("open_tree", func(dir string) error { return closing(unix.OpenTree(unix.AT_FDCWD, dir, unix.OPEN_TREE_CLONE)) }),
	confinedRow("freeze", func(string) error {
		const freeze, thaw = 0xc0045877, 0xc0045878
		return withOpen("/usr", unix.O_RDONLY, func(fd int) error {
			if err := unix.IoctlSetInt(fd, freeze, 0); err != nil {
				return err
			}
			return unix.IoctlSetInt(fd, thaw, 0)
		})
	}),
	confinedScript("propagate to the host", `unshare -m --propagation unchanged true`),
	confinedScript("overlay", `cd "$1"; mkdir lower upper work merged
		unshare -Urm mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged`),
	{name: "remove a mount point", crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		dir := host.Dir("")
		holdNamespaces(host.System(), "-m", "mount -t tmpfs held "+dir)
		return actor.Do(removeDir, dir)
	}},
	namespaceRow("enter a lower namespace", writingDown),
	namespaceRow("enter a namespace at low integrity", belowIntegrity),
})

// mountRow acts on a mount in the host's namespace.
func mountRow(name string, use func(dir string) error) channel {
	act := action("mount "+name, func(c *Call) error { return use(c.Args[0]) })
	return channel{name: name, crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		dir := host.Dir("")
		must(host.t, unix.Mount("relied-on", dir, "tmpfs", 0, ""))
		defer func() {
			for unix.Unmount(dir, unix.MNT_DETACH) == nil {
				continue
			}
		}()
		return actor.Do(act, dir)
	}}
}

// confinedScript needs 0:High:0, and is given an empty, unlabelled directory.
func confinedScript(name, script string) channel {
	return channel{name: name, crossing: confinedRoot, try: func(host *Host, _ string, actor Subject) *Outcome {
		return actor.Shell(script, host.Dir(""))
	}}
}

// holdNamespaces runs a command in new namespaces, and returns a process that stays in them.
func holdNamespaces(subject Subject, options, command string) int {
	t := subject.host.t
	holder := subject.Cmd("unshare", options, "sh", "-ec", command+"; echo; exec sleep 9999")
	ready, err := holder.StdoutPipe()
	must(t, errors.Join(err, holder.Start(), errorOf(ready.Read([]byte{0}))))
	t.Cleanup(func() { _ = holder.Wait() }) // It is killed when the test ends.
	return holder.Process.Pid
}

func namespaceRow(name string, pair crossing) channel {
	return channel{name: name, crossing: pair, try: func(host *Host, owner string, actor Subject) *Outcome {
		pid := holdNamespaces(host.As(owner), "-Urm", "true")
		return actor.Command("nsenter", "-U", "-m", "--preserve-credentials", "-t", strconv.Itoa(pid),
			"mount", "-t", "tmpfs", "cover", "/mnt")
	}}
}
