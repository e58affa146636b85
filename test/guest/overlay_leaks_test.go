//go:build guest

package guest

import (
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

var (
	truncateByOpening = action("truncate-by-opening", func(c *Call) error { return opening(unix.O_RDONLY | unix.O_TRUNC)(c.Args[0]) })
	getAttribute      = action("get-attribute", func(c *Call) error {
		value := make([]byte, 256)
		size, err := unix.Getxattr(c.Args[0], c.Args[1], value)
		if err == nil {
			_, err = c.Write(value[:size])
		}
		return err
	})
)

// onlyTruncatedBy checks that a refused open has left the file whole.
func onlyTruncatedBy(owner, stranger Subject, rule, file string) {
	owner.host.t.Helper()
	stranger.Do(truncateByOpening, file).Denied(rule)
	stranger.Read(file).Prints(contents)
	owner.Do(truncateByOpening, file).Allowed()
	stranger.Read(file).Prints("")
}

func TestAnOpenThatTruncatesIsAWrite(t *testing.T) {
	host := enforcingHost(t)
	host.Run("overlay", func(_ *testing.T, host *Host) {
		o := host.newOverlay(volume{dir: host.Root}, "", "high", "open")
		host.LabelAlone("0:63", o.lower+"/high")
		onlyTruncatedBy(host.System(), host.As("0"), "integrity", o.merged+"/high")
		onlyTruncatedBy(host.As("0"), host.As("2"), "level", o.merged+"/open")
	})
	host.Run("FUSE", func(t *testing.T, host *Host) {
		host.Command("modprobe", "fuse").Succeeds()
		root, err := fs.NewLoopbackRoot(host.Dir("", "file"))
		must(t, err)
		dir := host.Dir("")
		server, err := fs.Mount(dir, root, &fs.Options{MountOptions: fuse.MountOptions{
			DirectMountStrict: true, AllowOther: true, ExtraCapabilities: fuse.CAP_ATOMIC_O_TRUNC,
		}})
		must(t, err)
		defer server.Wait()
		defer func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) }()
		onlyTruncatedBy(host.As("0"), host.As("2"), "level", dir+"/file")
	})
}

func TestReadingThroughAnOverlayLeavesTheLayersLabelAlone(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(volume{dir: host.Root}, "", "high/file", "secret/file")
	host.LabelTree("0:63", o.lower+"/high")
	host.LabelTree("1", o.lower+"/secret")

	// A relabel empties the cache, so the overlay's open of the lower file is the first to ask.
	host.LabelAlone("1", host.File(""))
	host.As("0").Read(o.merged + "/high/file").Allowed()
	host.As("1").Read(o.merged + "/secret/file").Allowed()

	host.As("0").Write(o.lower + "/high/file").Denied("integrity")
	host.System().Write(o.lower + "/high/file").Allowed()
	host.isSecret(o.lower + "/secret/file")
	host.As("1").Write(o.lower + "/secret/file").Allowed()
}

func TestACopyKeepsItsIntegrity(t *testing.T) {
	host := enforcingHost(t)
	inner := host.newOverlay(volume{dir: host.Root}, "", "high", "secret", "nested-high", "nested-secret")
	host.LabelAlone("0:63", inner.lower+"/high", inner.lower+"/nested-high")
	host.LabelAlone("1", inner.lower+"/secret", inner.lower+"/nested-secret")
	outer := overlay{upper: host.Dir("")}
	outer.merged = host.Mount("overlay", "overlay", "lowerdir="+inner.merged+",upperdir="+outer.upper+",workdir="+host.Dir(""))

	for prefix, o := range map[string]overlay{"/": inner, "/nested-": outer} {
		host.As("0").Write(o.merged + prefix + "high").Denied("integrity")
		host.System().Write(o.merged + prefix + "high").Allowed()
		host.As("0").Write(o.merged + prefix + "high").Denied("integrity")
		host.As("0").Write(o.upper + prefix + "high").Denied("integrity")

		host.As("1").Write(o.merged + prefix + "secret").Allowed()
		host.isSecret(o.merged+prefix+"secret", o.upper+prefix+"secret")
	}
}

func TestAnUpperLayerWithOneLabelTakesNothingHigher(t *testing.T) {
	host := enforcingHost(t)
	// With no UUID, ext4 has one label like f2fs or FUSE.
	const device = "/dev/disk/blank0"
	host.Command("mkfs.ext4", "-qF", "-U", "clear", device, "8M").Succeeds()
	disk := host.Mount("ext4", device, "")
	lower, upper := host.Dir("", "open", "high", "secret", "dir/file", "late/file"), host.In(disk).Dir("")
	merged := host.Mount("overlay", "overlay", "lowerdir="+lower+",upperdir="+upper+",workdir="+host.In(disk).Dir(""))
	host.As("0").Write(merged + "/late/file").Allowed()
	host.LabelAlone("0:63", lower+"/high")
	host.LabelTree("1", lower+"/secret", lower+"/dir", lower+"/late")

	host.As("0").Write(merged + "/open").Allowed()
	host.System().Write(merged + "/high").Denied("integrity")
	if event := host.As("1").Write(merged + "/secret").Denied("level"); event.File.Path != merged+"/secret" {
		t.Errorf("the event names %q", event.File.Path)
	}
	host.As("1").Create(merged + "/dir/new").Denied("level")
	host.As("1").Create(merged + "/late/new").Denied("level")
	host.As("1").Do(storageMkdir, merged+"/late/new").Denied("level")
	host.As("0").List(upper).Prints("late\nopen\n")
	host.As("0").List(upper + "/late").Prints("file\n")

	host.LabelTree("1", disk)
	defer host.LabelTree("0", disk)
	host.As("1").Write(merged + "/secret").Allowed()
	host.As("1").Create(merged + "/dir/new").Allowed()
	host.As("1").Create(merged + "/late/new").Allowed()
	host.isSecret(upper+"/secret", upper+"/dir/new", upper+"/late/new")
}

func TestAWhiteoutDoesNotShowAClassifiedName(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("ext4")[0], "", "unlink/name", "rename/name")
	host.mkdir(o.lower + "/rmdir/name")
	for _, dir := range []string{"/unlink", "/rmdir", "/rename"} {
		host.As("0").Create(o.merged + dir + "/old").Allowed()
	}

	host.LabelTree("1", o.lower+"/unlink", o.lower+"/rmdir", o.lower+"/rename", o.upper+"/rename/old")

	host.As("1").Do(storageRemove, o.merged+"/unlink/name").Allowed()
	host.As("1").Do(storageRemove, o.merged+"/rmdir/name").Allowed()
	host.As("1").Do(storageRename, o.merged+"/rename/old", o.merged+"/rename/new").Allowed()

	for _, dir := range []string{"/unlink", "/rmdir", "/rename"} {
		host.As("0").List(o.upper + dir).Denied("level")
		host.As("1").List(o.upper + dir).Allowed()
	}
}

// "redirect" holds the name that a directory had, which whoever made it chose.
func TestARedirectIsReadLikeItsDirectory(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("ext4")[0], ",redirect_dir=on", "shared/codeword/file")
	host.LabelTree("1", o.lower+"/shared/codeword")
	host.LabelAlone("1:0:0:ccnr", o.lower+"/shared")
	host.As("1").Do(storageRename, o.merged+"/shared/codeword", o.merged+"/shared/moved").Allowed()
	moved := o.upper + "/shared/moved"

	host.System().Do(getAttribute, moved, "trusted.overlay.redirect").Denied("level")
	host.As("0:63").Priv("readsearch").Do(getAttribute, moved, "trusted.overlay.redirect").Prints("codeword")

	// Mounting needs the others, and only 0:High:0 mounts.
	host.System().Do(getAttribute, moved, "trusted.overlay.origin").Allowed()
	for _, name := range []string{"trusted.overlay.origin", "trusted.overlay.redirect"} {
		host.As("0").Do(getAttribute, moved, name).Fails(unix.ENODATA).Reported("integrity")
		host.As("1").Do(getAttribute, moved, name).Fails(unix.ENODATA).Reported("level")
	}
	host.System().Do(getAttribute, moved, "user.overlay.origin").Denied("level")

	// A look-up reads them with the mounter's capabilities, which leaves only the label to refuse.
	host.LabelAlone("1", host.WriteFile(o.lower+"/unseen", contents))
	host.As("0").Do(opensAsPath, o.merged+"/unseen").Denied("level")
	host.System().Do(opensAsPath, o.merged+"/unseen").Allowed()
}
