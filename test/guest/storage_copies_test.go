//go:build guest

package guest

import "testing"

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
