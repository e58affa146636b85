//go:build guest

package guest

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// isHigh checks that Low root cannot write each file and High root can.
func (h *Host) isHigh(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		h.As("0").Write(path).Refused()
		h.As("0:63").Write(path).Allowed()
	}
}

func (h *Host) isHighAndHidden(path string) {
	h.t.Helper()
	h.isHigh(path)
	h.As("0").Read(path).Refused()
	h.As("0:63").Read(path).Allowed()
}

func TestWhatReplacesOrMovesInGainsIntegrity(t *testing.T) {
	host := enforcingHost(t)
	for _, v := range host.volumes("ext4", "xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(t *testing.T, host *Host) {
			in := host.In(v.dir)
			low := in.Dir("", "key", "job", "linked", "swapped", "stays", "tree/sub/plain", "tree/own", "tree/secret")
			etc := in.Dir("", "other", "socket")
			must(t, os.Link(host.WriteFile(low+"/tree/shared", contents), low+"/shared"))
			host.LabelTree("0:63:0:iinh", etc)
			host.LabelAlone("0", etc+"/socket")
			host.LabelAlone("0:63:0:ssi", low+"/key")
			host.LabelAlone("0:1", low+"/tree/own")
			host.LabelAlone("1", low+"/tree/secret")
			for _, name := range []string{"job", "tree/sub/plain"} { // and so their labels are cached
				host.As("0").Write(low + "/" + name).Allowed()
			}

			host.Shell(`cd "$1"; sed -i s/plan/key/ key; mv job tree "$2"; ln linked "$2"; mv "$2/socket" "$2/renamed"`, low, etc).Succeeds()
			host.System().Do(storageSwap, low+"/swapped", etc+"/other").Allowed()
			host.As("0").Do(storageRename, low+"/stays", etc+"/stays").Refused()

			for range 2 {
				host.isHighAndHidden(low + "/key")
				host.isHigh(etc+"/job", etc+"/tree/sub/plain", low+"/linked", etc+"/other", low+"/swapped")
				eventually(t, "the rest of the tree to rise", func() bool { return host.TreeLabels(etc)[etc+"/tree/own"].Integrity == 63 })
				host.isHigh(etc+"/tree/own", low+"/shared")
				host.HasLabel("1:63:0x0", etc+"/tree/secret")
				host.HasLabel("0:63:0x0:iinh", etc+"/tree/sub")
				host.As("0").Write(etc + "/renamed").Allowed()
				host.As("0").Write(low + "/stays").Allowed()
				v.forget(host)
			}
		})
	}
}

func TestReplacingAnEholeFileGainsNothing(t *testing.T) {
	host := enforcingHost(t)
	hole, own := host.File("0:63:0:ehole"), host.File("")
	host.As("0").Do(storageRename, own, hole).Allowed()
	host.HasLabel("0:0:0x0", hole)
}

func TestIntegrityIsGainedOnAnOverlay(t *testing.T) {
	host := enforcingHost(t)
	in := host.In(host.volumes("ext4")[0].dir)
	lower, upper, work := in.Dir("", "key", "job", "linked", "swapped", "etc/other", "old/file", "etc/exception"), in.Dir(""), in.Dir("")
	host.LabelTree("0:63:0:iinh", lower+"/etc")
	host.LabelAlone("0", lower+"/etc/exception")
	host.LabelAlone("0:63:0:ssi", lower+"/key")
	options := fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s,redirect_dir=on", lower, upper, work)
	merged := host.Mount("overlay", "none", options)

	host.Shell(`cd "$1"; sed -i s/plan/key/ key; mkdir new; echo >new/file; echo >made
		mv job old new made etc; ln linked etc`, merged).Succeeds()

	host.isHigh(merged + "/etc/linked")
	host.System().Do(storageSwap, merged+"/etc/other", merged+"/swapped").Allowed()

	for range 2 {
		host.isHighAndHidden(merged + "/key")
		for _, name := range []string{"other", "job", "old/file", "new/file", "made", "linked"} {
			host.isHigh(merged + "/etc/" + name)
		}
		host.As("0").Write(merged + "/etc/exception").Allowed() // being copied up is not moving in
		host.HasLabel("0:0:0x0", lower+"/job", lower+"/old", lower+"/linked", merged+"/etc/exception")
		host.Remount("overlay", "none", merged, options)
	}
	// Copy-up went on, although it was refused this attribute.
	if _, err := unix.Getxattr(lower+"/etc/exception", labelAttribute, nil); err != nil {
		t.Errorf("the lower file carries no label, so its copy-up proves nothing: %v", err)
	}
}
