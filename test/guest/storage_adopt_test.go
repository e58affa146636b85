//go:build guest

package guest

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

const (
	labelAttribute = "trusted.macagent.label"
	stampAttribute = "trusted.macagent.disk"
)

var newUUID = map[string]string{
	"ext4": `e2fsck -fp "$1"; tune2fs -U random "$1"`, "xfs": `xfs_admin -U generate "$1"`, "btrfs": `btrfstune -fu "$1"`,
}

// estrange mounts the volume again with another UUID, which makes it a disk that this host has never met.
func (v volume) estrange(host *Host) {
	host.t.Helper()
	host.unmountIdle(v.dir)
	host.Shell(newUUID[v.fsType], v.device).Succeeds()
	must(host.t, unix.Mount(v.device, v.dir, v.fsType, 0, ""))
}

func (h *Host) isClosed(mount string, files ...string) {
	h.t.Helper()
	for _, subject := range []Subject{h.System(), h.As("1")} {
		subject.List(mount).Refused()
		subject.Create(mount + "/new").Refused()
		for _, file := range files {
			subject.Read(file).Refused()
		}
	}
}

func (h *Host) archivesNothingOf(closed, file string) {
	h.t.Helper()
	tar, dir := h.Path("tar"), h.Dir("")
	h.Macagent("archive", "create", tar, dir).Succeeds()
	for _, args := range [][]string{
		{"create", tar, closed},
		{"create", tar, file},
		{"create", closed + "/tar", dir},
		{"extract", tar, "--to", closed},
		{"extract", file, "--to", dir},
	} {
		h.Macagent(append([]string{"archive"}, args...)...).Exits(1).Says("it is closed", "macagent adopt")
	}
}

func (h *Host) warnsOf(texts ...string) {
	h.t.Helper()
	eventually(h.t, fmt.Sprintf("status to say %q", texts), func() bool {
		for _, warning := range h.AgentStatus().Warnings {
			if strings.Contains(warning, texts[0]) && strings.Contains(warning, texts[1]) {
				return true
			}
		}
		return false
	})
}

func (h *Host) sameLabels(top string, want map[string]labels.Label) {
	h.t.Helper()
	if got := h.TreeLabels(top); !maps.Equal(got, want) {
		h.t.Fatalf("the labels are\n%v, and were\n%v", got, want)
	}
}

func TestADiskWithANewUUIDIsClosedUntilAdopted(t *testing.T) {
	host := enforcingHost(t)
	for _, v := range host.volumes("ext4", "xfs", "btrfs") {
		host.Run(v.fsType, func(t *testing.T, host *Host) {
			in := host.In(v.dir)
			secret, shared, open := in.Dir("", "plan", "was low"), in.Dir(""), in.File("")
			must(t, os.Symlink("nowhere", v.dir+"/link"))
			must(t, unix.Mkfifo(v.dir+"/fifo", 0o666))
			host.LabelAlone("0:1:0:ssi", secret+"/was low", v.dir+"/link", v.dir+"/fifo")
			host.LabelTree("1", secret) // which removes that record
			host.LabelAlone("2:0:0x3:ccnr", shared)
			before := host.TreeLabels(v.dir)
			// The kernel makes this record, and the unmount follows at once.
			host.As("1").Create(shared + "/late").Allowed()
			before[shared+"/late"] = before[secret+"/plan"]

			v.estrange(host)

			host.isClosed(v.dir, secret+"/plan", shared+"/late", open)
			host.warnsOf(v.dir, "macagent adopt")
			host.Macagent("label", "set", "-R", "0", v.dir).Exits(1).Says("closed", "adopt")
			if v.fsType == "ext4" {
				host.archivesNothingOf(v.dir, open)
			}
			host.As("0").Priv("chmac").Macagent("adopt", v.dir).Exits(1).Says("needs root at")
			events := host.Events()
			host.Macagent("adopt", v.dir).Prints(v.dir + ": restored 5 records, up to 2:network services:0x3:ssi\n")
			host.sameLabels(v.dir, before)
			host.isSecret(secret+"/plan", shared+"/late")
			host.As("0").Write(open).Allowed()
			host.Macagent("adopt", v.dir).Succeeds().Says("already")
			if _, found := events.find(func(e Event) bool { return strings.Contains(e.Line, `"disk-adopted"`) }); !found {
				t.Error("the adoption was not audited")
			}
			if warnings := fmt.Sprint(host.AgentStatus().Warnings); strings.Contains(warnings, v.dir) {
				t.Errorf("status still warns: %s", warnings)
			}
		})
	}
}

func TestABtrfsDiskIsAdoptedThroughOneSubvolume(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("btrfs")[0]
	host.Shell(`cd "$1"; for top in home other; do btrfs -q subvolume create $top; echo plan >$top/file; done`, v.dir).Succeeds()
	host.LabelAlone("1", v.dir+"/other/file")
	host.Shell(`cd "$1"; btrfs -q subvolume snapshot other unlabelled; btrfs -q subvolume snapshot other raised
		btrfs -q subvolume snapshot -r . frozen`, v.dir).Succeeds()
	host.LabelTree("2", v.dir+"/raised")
	host.Remount("btrfs", v.device, v.dir, "subvol=home")
	host.LabelAlone("1", v.dir+"/file")
	v.forget(host)
	before := host.TreeLabels(v.dir)

	v.estrange(host)
	host.Remount("btrfs", v.device, v.dir, "subvol=home")

	host.isClosed(v.dir, v.dir+"/file")
	host.Macagent("adopt", v.dir).Succeeds()
	host.isSecret(v.dir + "/file")
	v.forget(host)
	host.sameLabels(v.dir, before)
}

var (
	setAttribute    = action("set-attribute", func(c *Call) error { return unix.Setxattr(c.Args[0], c.Args[1], []byte("x"), 0) })
	removeAttribute = action("remove-attribute", func(c *Call) error { return unix.Removexattr(c.Args[0], c.Args[1]) })
	setMode         = action("set-mode", func(c *Call) error { return unix.Chmod(c.Args[0], uint32(c.Int(1))) })
)

func isMarked(t *testing.T, mount string) bool {
	var stat unix.Stat_t
	must(t, unix.Stat(mount, &stat))
	return stat.Mode&unix.S_ISUID != 0
}

func TestOnlyTheAgentWritesWhatADiskCarries(t *testing.T) {
	host := enforcingHost(t)
	both := host.volumes("ext4", "ext4")
	v, plain := both[0], both[1]
	file, other := host.In(v.dir).File("0:0:0:ehole"), host.In(v.dir).File("")

	host.System().Do(setAttribute, file, "trusted.other").Allowed()
	host.System().Do(removeAttribute, file, "trusted.other").Allowed()
	for path, name := range map[string]string{file: labelAttribute, other: labelAttribute, v.dir: stampAttribute} {
		for _, act := range []Action{setAttribute, removeAttribute} {
			host.System().Do(act, path, name).Fails(unix.EOPNOTSUPP)
			host.As("0").Do(act, path, name).Refused()
			host.As("0:63").User("alice").Do(act, path, name).Refused()
		}
	}
	host.As("0").Do(setMode, v.dir, 0o4777).Allowed()
	events := host.Events()
	host.As("0").Command("getfattr", "-m", "^trusted", file, v.dir).Prints("")
	host.As("0").Do(setMode, v.dir, 0o777).Denied("integrity")
	for _, e := range events.All() {
		if e.IsDenial() && e.Process.Name == "getfattr" {
			t.Errorf("listing attributes was reported: %s", e.Line)
		}
	}
	host.System().Do(setMode, v.dir, 0o755).Allowed()
	eventually(t, "the mark to be put back", func() bool { return isMarked(t, v.dir) })

	// The other disk has been looked at all along.
	if _, err := unix.Getxattr(plain.dir, stampAttribute, nil); !errors.Is(err, unix.ENODATA) || isMarked(t, plain.dir) {
		t.Errorf("a disk that was never labelled has been written to (%v)", err)
	}
	host.Macagent("adopt", plain.dir).Exits(1).Says("carries no labels")
	host.Macagent("adopt", host.Root).Exits(1).Says("only ext4, xfs and btrfs")
	// Copying a whole disk copies the mark, which closes nothing.
	host.Shell(`rsync -a "$1/" "$2/" && cp -a "$1/." "$2/" && rsync -aX --filter='-x trusted.macagent.*' "$1/" "$2/"`, v.dir, plain.dir).Prints("")
	host.As("0").List(plain.dir).Allowed()
	plain.estrange(host)
	eventually(t, "a disk with nothing but a mark to open", func() bool { return host.As("0").List(plain.dir).Err == nil })
}

func TestADiskThatCannotBeWrittenCatchesUp(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	first, fixed := host.In(v.dir).File(""), host.In(v.dir).File("")
	readOnly := func() {
		host.unmountIdle(v.dir)
		must(t, unix.Mount(v.device, v.dir, v.fsType, unix.MS_RDONLY, ""))
	}
	readOnly()
	host.LabelAlone("1", first)
	host.isSecret(first)
	host.warnsOf(v.dir, "read-only")

	v.forget(host)
	v.estrange(host)
	readOnly()
	host.As("1").Read(first).Refused()
	host.Macagent("adopt", v.dir).Succeeds()
	host.isSecret(first)

	v.forget(host)
	host.Command("chattr", "+i", fixed).Succeeds()
	host.LabelAlone("1", fixed)
	host.isSecret(fixed)
	host.warnsOf(v.dir, "1 could not be written")
	v.estrange(host)
	host.Macagent("adopt", v.dir).Exits(1).Says("had not written every label", "--force")
	host.isClosed(v.dir, fixed)
	host.Macagent("adopt", "--force", v.dir).Succeeds().Says("warning:")
	host.isSecret(first)
}

// The two hosts are two state directories, each with programs loaded afresh.
func TestADiskMovesToAnotherHostAndBack(t *testing.T) {
	host := enforcingHost(t)
	both := host.volumes("ext4", "ext4")
	v, state := both[0], both[1]
	names := func(yaml string) { host.Macagent("apply", host.WriteFile(host.Path("policy"), yaml)).Succeeds() }
	t.Cleanup(host.Wipe)
	plan, raised, essential := host.In(v.dir).File("1:0:0x1"), host.In(v.dir).File(""), host.In(state.dir).File("1")
	names("categories: {Tanks: 0x1, Aircraft: 0x2}")
	host.Unload()
	host.unmountIdle(v.dir)

	host.StartAgent("--state-dir", state.dir+"/state")
	// The host keeps its state on this one, so it could not leave it closed.
	host.warnsOf(state.dir, "were adopted")
	host.isSecret(essential)
	host.As("1").List(host.Root).Allowed() // no worker can be started without the agent
	host.StopAgent()
	must(t, unix.Mount(v.device, v.dir, v.fsType, 0, ""))
	host.isClosed(v.dir, plan)
	host.StartAgent("--state-dir", state.dir+"/state")
	host.Macagent("status").Succeeds().Says(v.dir, "closed")
	names("categories: {Tanks: 0x2, Aircraft: 0x1}")
	host.Macagent("adopt", v.dir).Exits(1).Says(`"Tanks" is 0x1 there and 0x2 here`)
	host.isClosed(v.dir, plan)
	names("categories: {tanks: 0x1, Ships: 0x2}")
	host.Macagent("adopt", v.dir).Succeeds()
	host.As("1:0:0x1").Read(plan).Allowed()
	host.LabelAlone("1", raised)
	host.Unload()

	host.StartAgent()
	host.isClosed(v.dir, raised)
	host.Macagent("adopt", v.dir).Succeeds()
	host.isSecret(raised)
}
