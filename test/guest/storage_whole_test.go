//go:build guest

package guest

import (
	"context"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// takesOneLabel needs a file called "file" at the top of the mount.
func takesOneLabel(host *Host, top string, remount func()) {
	file := top + "/file"
	host.Macagent("label", "set", "1", file).Exits(1).Says("no identity that lasts", "-R on the top of its mount")
	host.Macagent("label", "set", "1", top).Exits(1).Says("no identity that lasts")
	host.As("0").Read(file).Allowed()
	exposed := host.expose(file)

	host.LabelTree("1", top)
	host.isSecret(file, exposed)
	host.unmountIdle(exposed)
	remount()
	host.isSecret(file)

	host.LabelTree("0", top)
	host.As("0").Read(file).Allowed()
}

func TestVFATTakesOneLabel(t *testing.T) {
	host := enforcingHost(t)
	volumes := host.volumes("vfat", "vfat")
	v, other := volumes[0], volumes[1]
	host.WriteFile(v.dir+"/file", contents)
	host.WriteFile(other.dir+"/file", contents)

	takesOneLabel(host, v.dir, func() {
		host.As("0").Read(other.dir + "/file").Allowed()
		host.unmountIdle(v.dir)
		// Under another name, since it is known by its serial number.
		must(t, unix.Mount("/dev/disk/../disk/blank0", v.dir, "vfat", 0, ""))
	})
}

// oneFileFS is a FUSE filesystem that holds "file".
type oneFileFS struct{ fs.Inode }

func (root *oneFileFS) OnAdd(ctx context.Context) {
	file := &fs.MemRegularFile{Data: []byte(contents), Attr: fuse.Attr{Mode: 0o666}}
	root.AddChild("file", root.NewPersistentInode(ctx, file, fs.StableAttr{}), false)
}

func TestFUSETakesOneLabel(t *testing.T) {
	host := enforcingHost(t)
	host.Command("modprobe", "fuse").Succeeds()
	serve := func(dir, source string) {
		// fs.Mount would open a file in it, which the system subject may not once it is classified.
		server, err := fuse.NewServer(fs.NewNodeFS(&oneFileFS{}, &fs.Options{}), dir,
			&fuse.MountOptions{FsName: source, DirectMountStrict: true, AllowOther: true})
		must(t, err)
		go server.Serve()
		t.Cleanup(func() {
			_ = unix.Unmount(dir, unix.MNT_DETACH) // The test may have done so.
			server.Wait()
		})
	}
	top, other := host.Dir(""), host.Dir("")
	serve(top, "archive")
	serve(other, "scratch")

	takesOneLabel(host, top, func() {
		host.As("0").Read(other + "/file").Allowed()
		host.unmountIdle(top)
		serve(top, "archive")
	})
}
