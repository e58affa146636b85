//go:build guest

package guest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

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

// The lower directory alone is classified, and the first act gives the upper one its label.
func TestTheUpperHalfOfADirectoryTakesItsLabel(t *testing.T) {
	host := enforcingHost(t)
	volumes := host.volumes("ext4", "btrfs", "tmpfs")
	for name, c := range map[string]struct {
		v       volume
		options string
		act     Action
		path    string
	}{
		"create":  {volumes[0], "", createFile, "new"},
		"mkdir":   {volumes[1], "", storageMkdir, "new"},
		"symlink": {volumes[2], "", storageSymlink, "new"},
		"copy-up": {volumes[0], ",index=on", appendToFile, "old"},
	} {
		host.Run(name, func(t *testing.T, host *Host) {
			o := host.newOverlay(c.v, c.options, "old")
			host.LabelTree("1", o.lower)
			host.As("0").List(o.upper).Allowed()

			host.As("1").Do(c.act, o.merged+"/"+c.path).Allowed()

			host.As("0").List(o.upper).Refused()
			host.treeIs("1:0:0x0", o.upper)
			host.unmountIdle(o.merged)
			must(t, unix.Mount("overlay", o.merged, "overlay", 0, o.options))
			host.As("1").Write(o.merged + "/old").Allowed()
			host.isSecret(o.merged+"/old", o.upper+"/old")
		})
	}
}

func TestALowerLayerThatIsLabelledLateLeaksNothing(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("ext4")[0], ",redirect_dir=on", "dir/file", "open/old", "shared/file")
	host.As("0").Write(o.merged + "/dir/file").Allowed()
	host.As("0").Create(o.merged + "/dir/linked").Allowed()
	host.As("0").Do(storageLink, o.merged+"/dir/linked", o.merged+"/open/linked").Allowed()

	host.LabelTree("1", o.lower+"/dir")
	host.LabelAlone("1:0:0:ccnr", o.lower, o.lower+"/shared")

	host.isSecret(o.merged + "/dir/file")
	host.As("1").Write(o.merged + "/dir/file").Refused()
	if _, listed := host.UncertainLabels(o.merged)[o.merged+"/dir/file"]; !listed {
		t.Error("--uncertain does not list the copy")
	}
	host.As("1").Do(storageRename, o.merged+"/dir", o.merged+"/shared/moved").Allowed()
	host.HasLabel("1:0:0x0", o.merged+"/shared/moved")
	host.As("1").Write(o.merged + "/shared/moved/file").Allowed()
	host.isSecret(o.upper + "/shared/moved/file")
	host.EvictInodes()
	host.As("1").Write(o.merged + "/shared/moved/linked").Refused()
	host.As("1").Write(o.upper + "/shared/moved/linked").Refused()
	host.As("1").Do(storageLink, o.merged+"/shared/moved/file", o.merged+"/shared/moved/again").Allowed()
	host.EvictInodes()
	host.As("1").Write(o.merged + "/shared/moved/again").Allowed()
}

func TestALinkThatCannotWaitWorksOnceTheLabelIsStored(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("ext4")[0], "", "from/file", "to/old")
	host.As("0").Write(o.merged + "/to/old").Allowed()
	host.LabelTree("1", o.lower+"/from", o.lower+"/to")
	host.As("1").Write(o.merged + "/from/file").Allowed()
	link := func() *Outcome { return host.As("1").Do(storageLink, o.merged+"/from/file", o.merged+"/to/link") }

	resume := host.PauseAgent()
	link().Fails(unix.EAGAIN)
	resume()

	eventually(t, "the link to be made", func() bool { return link().Err == nil })
	host.isSecret(o.upper + "/to/link")
}

func TestAnOverlayWaitsForTheAgentOnlyWhereALabelCouldFall(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	o, uniform := host.newOverlay(v, "", "open", "waits", "refused", "dir/first", "dir/second"), host.newOverlay(v, "")
	host.LabelTree("1", o.lower+"/waits", o.lower+"/refused", o.lower+"/dir", uniform.lower)
	host.As("1").Write(o.merged + "/dir/first").Allowed()
	host.As("0").List(o.upper).Prints("dir\n")
	writer := host.As("1").Start()

	resume := host.PauseAgent()
	written := writer.Begin(appendToFile, o.merged+"/waits")
	host.As("1").Write(o.merged + "/dir/second").Allowed()
	host.As("0").List(o.upper).Prints("dir\n")
	resume()
	written().Allowed()

	host.KillAgent()
	host.As("1").Write(o.merged + "/refused").Fails(unix.EAGAIN)
	host.As("1").Create(uniform.merged + "/new").Fails(unix.EAGAIN)
	host.As("1").List(uniform.upper).Prints("")
	host.As("0").List(o.upper).Prints("dir\nwaits\n")
	host.As("0").Write(o.merged + "/open").Allowed()
	host.As("1").Create(o.merged + "/dir/new").Allowed()

	host.StartAgent()
	host.As("1").Write(o.merged + "/refused").Allowed()
	host.As("1").Create(uniform.merged + "/new").Allowed()
	host.isSecret(o.upper+"/waits", o.upper+"/refused", o.upper+"/dir/second", o.upper+"/dir/new", uniform.upper+"/new")
}

func TestCopyUpsWaitSideBySide(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("xfs")[0], "")
	var secrets []string
	for i := range sized(8, 48) {
		secrets = append(secrets, host.WriteFile(fmt.Sprint(o.lower, "/", i, "/file"), contents))
		if i%2 == 0 {
			secrets[i] = filepath.Dir(secrets[i])
		}
	}
	host.LabelTree("1", secrets...)

	host.As("1").Shell(`for dir in "$1"/*; do echo more >>"$dir/file" & jobs="$jobs $!"; done
		for job in $jobs; do wait $job; done`, o.merged).Succeeds()

	for i := range secrets {
		host.isSecret(fmt.Sprint(o.upper, "/", i, "/file"))
	}
}

// Many kernels leave a copy's inode with only the dentry that it had in the work directory.
func TestACopyFollowsItsUpperDirectory(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(host.volumes("ext4")[0], "", "dir/cached", "dir/reclaimed")
	for _, name := range []string{"/dir/cached", "/dir/reclaimed"} {
		host.As("0").Write(o.merged + name).Allowed()
	}
	held, err := os.Open(o.merged + "/dir/reclaimed")
	must(t, err)
	defer held.Close()
	host.LabelTree("1", o.upper+"/dir")
	host.HasLabel("1:0:0x0", o.merged+"/dir/cached")
	host.EvictInodes()
	if _, err := held.Read(make([]byte, 1)); !errors.Is(err, unix.EACCES) {
		t.Errorf("reading an open copy gave %v", err)
	}
	host.As("1").Write(o.merged + "/dir/reclaimed").Allowed()
	host.HasLabel("1:0:0x0", o.upper+"/dir/reclaimed")
}
