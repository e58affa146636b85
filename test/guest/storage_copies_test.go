//go:build guest

package guest

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestBtrfsSubvolumesAndSnapshots(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("btrfs")[0]
	secret, open := v.dir+"/secret", v.dir+"/open"
	// Both tops are inode 256, and both files inode 257.
	host.Shell(`for top; do btrfs -q subvolume create $top; echo plan >$top/file; done
		btrfs -q subvolume create $1/nested; echo plan >$1/nested/file
		btrfs -q subvolume snapshot $2 $2.early`, secret, open).Succeeds()
	hidden := host.WriteFile(open+"/hidden", contents)
	nested := host.expose(secret + "/nested/file")
	host.LabelTree("1", secret, hidden)

	host.Run("subvolumes are told apart", func(_ *testing.T, host *Host) {
		host.EvictInodes()
		host.isSecret(secret+"/file", nested)
		host.As("0").Write(open + "/file").Allowed()
		host.unmountIdle(nested)
	})
	host.Run("a subvolume is mounted alone", func(_ *testing.T, host *Host) {
		host.Remount("btrfs", v.device, v.dir, "subvol=secret")
		host.isSecret(v.dir + "/file")
		v.forget(host)
	})
	host.Run("a snapshot from before the first label stays open", func(_ *testing.T, host *Host) {
		host.As("0").Write(open + ".early/file").Allowed()
	})
	host.Run("a later snapshot has the ceiling", func(t *testing.T, host *Host) {
		late := open + ".late"
		host.Command("btrfs", "subvolume", "snapshot", open, late).Succeeds()
		host.LabelAlone("0", hidden) // the ceiling does not fall
		v.forget(host)

		host.isSecret(late+"/hidden", late+"/file")
		host.As("1").Write(late + "/hidden").Refused()
		if _, listed := host.UncertainLabels(v.dir)[late+"/hidden"]; !listed {
			t.Error("--uncertain does not list the snapshot's files")
		}
		host.LabelTree("1", late)
		host.As("1").Write(late + "/hidden").Allowed()
		host.isSecret(late + "/hidden")
	})
	host.Run("a confined subject sheds nothing", func(_ *testing.T, host *Host) {
		host.LabelAlone("1", hidden)
		// Whether the snapshot is refused is for the tests of channels.
		host.As("0").Shell(`btrfs subvolume snapshot "$1" "$1.mine" && cat "$1.mine/hidden"`, open).Refused()
		host.isSecret(hidden)
	})
}

func TestAClonedDiskShedsNoLabel(t *testing.T) {
	host := enforcingHost(t)
	original, clone := "/dev/disk/blank0", "/dev/disk/blank1"
	host.Command("mkfs.ext4", "-qF", original, "4M").Succeeds()
	v := volume{"ext4", original, host.Mount("ext4", original, "")}
	host.WriteFile(v.dir+"/secret", contents)
	host.WriteFile(v.dir+"/open", contents)
	v.forget(host)
	host.Command("dd", "if="+original, "of="+clone, "bs=1M", "count=4", "conv=fsync").Succeeds()
	copied := host.Mount("ext4", clone, "")

	host.LabelAlone("1", v.dir+"/secret")

	host.isSecret(copied+"/secret", copied+"/open", v.dir+"/secret")
	host.As("1").Write(copied + "/secret").Refused()
	host.As("0").Write(v.dir + "/open").Allowed()
	host.Macagent("label", "clear", copied+"/secret").Exits(1).Says("same UUID")

	// Mounted alone, the clone stands in for the original.
	host.unmountIdle(v.dir)
	host.Remount("ext4", clone, copied, "")
	host.isSecret(copied + "/secret")
	host.As("0").Write(copied + "/open").Allowed()
}

// overlay is a mounted overlayfs and its layers.
type overlay struct{ lower, upper, merged, options string }

// newOverlay makes the files in the lower layer.
func (h *Host) newOverlay(v volume, options string, files ...string) overlay {
	h.t.Helper()
	layers := h.In(v.dir)
	o := overlay{lower: layers.Dir("", files...), upper: layers.Dir(""), merged: h.Dir("")}
	o.options = "lowerdir=" + o.lower + ",upperdir=" + o.upper + ",workdir=" + layers.Dir("") + options
	must(h.t, unix.Mount("overlay", o.merged, "overlay", 0, o.options))
	h.t.Cleanup(func() { _ = unix.Unmount(o.merged, unix.MNT_DETACH) }) // The test may have done so.
	return o
}

var storageChmod = action("storage-chmod", func(c *Call) error { return os.Chmod(c.Args[0], 0o666) })

func TestLabelsHoldThroughAnOverlay(t *testing.T) {
	host := enforcingHost(t)
	volumes := host.volumes("ext4", "xfs", "btrfs", "tmpfs")
	for _, v := range volumes {
		host.Run(v.fsType, func(_ *testing.T, host *Host) { holdsThroughCopyUp(host, v, "") })
	}
	host.Run("metacopy and index", func(_ *testing.T, host *Host) {
		holdsThroughCopyUp(host, volumes[0], ",metacopy=on,index=on,redirect_dir=on")
	})
}

func holdsThroughCopyUp(host *Host, v volume, options string) {
	o := host.newOverlay(v, options, "open", "read", "written", "chmodded", "late", "dir/written", "dir/renamed", "dir/removed")
	host.LabelTree("1", o.lower+"/read", o.lower+"/written", o.lower+"/chmodded", o.lower+"/dir")
	host.LabelAlone("1", o.merged+"/late")
	host.isSecret(o.merged+"/read", o.merged+"/written", o.merged+"/dir/written", o.lower+"/late")
	host.As("0").Write(o.merged + "/written").Refused()

	host.As("1").Write(o.merged + "/written").Allowed()
	host.As("1").Do(storageChmod, o.merged+"/chmodded").Allowed()
	host.As("1").Write(o.merged + "/dir/written").Allowed()
	host.As("1").Do(storageRename, o.merged+"/dir/renamed", o.merged+"/dir/moved").Allowed()
	host.As("1").Do(storageRemove, o.merged+"/dir/removed").Allowed()
	host.As("1").Create(o.merged + "/dir/new").Allowed()
	host.As("0").Write(o.merged + "/open").Allowed()
	if err := requestLabel(host.t.Context(), "1", true, o.merged); err == nil {
		host.t.Error("a directory was labelled through the overlay")
	}

	check := func() {
		host.t.Helper()
		for _, layer := range []string{o.merged, o.upper} {
			for _, name := range []string{"written", "chmodded", "dir/written", "dir/moved", "dir/new"} {
				host.isSecret(layer + "/" + name)
			}
			host.As("0").Read(layer + "/open").Allowed()
		}
		host.As("1").Write(o.merged + "/written").Allowed()
	}
	check()
	host.unmountIdle(o.merged)
	v.forget(host)
	must(host.t, unix.Mount("overlay", o.merged, "overlay", 0, o.options))
	check()
}
