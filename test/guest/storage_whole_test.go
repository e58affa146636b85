//go:build guest

package guest

import (
	"context"
	"fmt"
	"os"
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

// serveNFS has the kernel export a directory over NFS 4 to this guest. It fills the server's
// caches itself, in place of rpc.mountd.
func (h *Host) serveNFS(dir string) {
	h.t.Helper()
	const forever, anyPortAsRoot = 1<<31 - 1, 0x2002 // NFSEXP_FSID and NFSEXP_INSECURE_PORT
	h.Command("modprobe", "-a", "nfsd", "nfsv4").Succeeds()
	h.mkdir("/var/lib/nfs/v4recovery") // without it the grace period cannot be ended
	control := h.Mount("nfsd", "nfsd", "")
	for _, write := range [][2]string{
		{control + "/nfsv4gracetime", "10"}, // the shortest
		{control + "/versions", "-3 +4"},
		{control + "/portlist", "tcp 2049"},
		{control + "/threads", "2"},
		{"/proc/net/rpc/auth.unix.ip/channel", fmt.Sprint("nfsd 127.0.0.1 ", forever, " guest")},
		{"/proc/net/rpc/nfsd.export/channel", fmt.Sprint("guest ", dir, " ", forever, anyPortAsRoot, 0, 0, 0)},
		{"/proc/net/rpc/nfsd.fh/channel", fmt.Sprint(`guest 1 \x00000000 `, forever, " ", dir)},
	} {
		must(h.t, os.WriteFile(write[0], []byte(write[1]+"\n"), 0))
	}
	// A kernel that keeps no list of clients by itself cannot, and then the first open waits.
	_ = os.WriteFile(control+"/v4_end_grace", []byte("Y\n"), 0)
	h.t.Cleanup(func() { must(h.t, os.WriteFile(control+"/threads", []byte("0\n"), 0)) })
}

func TestNFSTakesOneLabel(t *testing.T) {
	host := enforcingHost(t)
	served := host.volumes("ext4")[0].dir
	host.WriteFile(served+"/plans/file", contents)
	host.WriteFile(served+"/menus/file", contents)
	host.serveNFS(served)
	const shared = "vers=4.1,addr=127.0.0.1,clientaddr=127.0.0.1,soft"
	mount := func(export, options string) string { return host.Mount("nfs", "127.0.0.1:/"+export, options) }
	plans := mount("plans", shared)

	takesOneLabel(host, plans, func() { host.Remount("nfs", "127.0.0.1:/plans", plans, shared) })

	host.Run("mounts that share a superblock", func(_ *testing.T, host *Host) {
		menus := mount("menus", shared)
		host.Macagent("label", "set", "-R", "1", plans).Exits(1).Says("nosharecache")
		host.unmountIdle(menus)
		host.LabelTree("1", plans)
		host.unmountIdle(plans)

		// The unlabelled one comes first, and must not speak for both.
		menus = mount("menus", shared)
		host.As("0").Write(menus + "/file").Allowed()
		plans = mount("plans", shared)
		host.isSecret(plans + "/file")
		host.As("1").Write(menus + "/file").Refused()

		host.unmountIdle(menus)
		menus = mount("menus", shared+",nosharecache")
		host.isSecret(plans + "/file")
		host.As("1").Write(plans + "/file").Allowed()
		host.As("0").Write(menus + "/file").Allowed()
		host.unmountIdle(menus)
		host.unmountIdle(plans)
	})
}
