//go:build guest && driven

package guest

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/internal/labels"
)

// ledgerPage is the room for one boot's facts on the raw disk /dev/disk/ledger.
const ledgerPage = 4 << 20

// TestUntilThePowerIsCut checks what the cut before this boot left on the filesystems under
// /mnt, and then changes them until the next. Every fact is on a raw disk before the act that
// it announces begins.
func TestUntilThePowerIsCut(t *testing.T) {
	host := anyHost(t)
	loadWithNoLabels(host)
	round, last, elsewhere := awaitRound(t)
	// The database has a disk of its own, so that storing it commits nothing of the others.
	for disk, fsType := range map[string]string{"state": "ext4", "ext4": "ext4", "xfs": "xfs", "btrfs": "btrfs"} {
		if round == 0 {
			host.Command("mkfs."+fsType, "/dev/disk/"+disk).Succeeds()
		}
		must(t, unix.Mount("/dev/disk/"+disk, host.mkdir("/mnt/"+disk), fsType, 0, ""))
	}
	ledger, err := os.OpenFile("/dev/disk/ledger", os.O_RDWR|os.O_SYNC, 0)
	must(t, err)
	if elsewhere {
		adoptAfterCut(host, readLedger(t, io.NewSectionReader(ledger, int64(round-1)*ledgerPage, ledgerPage)))
		return
	}
	host.StartAgent("--state-dir", "/mnt/state")
	random := rand.New(rand.NewPCG(uint64(round), 1))
	lastID := (round + 1) * 1_000_000

	var before map[int]*past
	if round > 0 {
		before = readLedger(t, io.NewSectionReader(ledger, int64(round-1)*ledgerPage, ledgerPage))
		if warnings := fmt.Sprint(host.AgentStatus().Warnings); !strings.Contains(warnings, "label get -R --uncertain") {
			t.Errorf("status does not say how to find uncertain labels: %s", warnings)
		}
	}
	_, err = ledger.Seek(int64(round)*ledgerPage, io.SeekStart)
	must(t, err)
	var worlds []*world
	for i, fsType := range []string{"ext4", "xfs", "btrfs"} {
		w := newWorld(host, random, fmt.Sprintf("/mnt/%s/%d.0", fsType, i))
		w.lastID, w.names[w.top].id, w.drifts = &lastID, i, true
		w.note = func(f fact, things []*thing) { writeLedger(t, ledger, f, things) }
		if round == 0 {
			host.LabelAlone("2:0:0x3:ccnr", host.mkdir(w.top))
			w.names[w.top].label = host.TreeLabels(w.top)[w.top]
		} else {
			w.checkAfterCut(before)
			w.adopt()
		}
		unix.Sync()
		w.note(hasLabel, w.below(w.top))
		worlds = append(worlds, w)
	}
	if round > 0 {
		layersOf(host, round-1).checkAfterCut()
	}
	if last {
		adoptAfresh(host, worlds)
	}
	if t.Failed() || last {
		return
	}
	churn(host, random, worlds, layersOf(host, round).mount())
}

// adoptAfresh shows that after all the cuts, the disks carry what the database holds.
func adoptAfresh(host *Host, worlds []*world) {
	var before []map[string]labels.Label
	for _, w := range worlds {
		before = append(before, host.TreeLabels(filepath.Dir(w.top)))
	}
	host.Wipe()
	host.StartAgent()
	for i, w := range worlds {
		host.isClosed(filepath.Dir(w.top))
		host.Macagent("adopt", filepath.Dir(w.top)).Succeeds()
		host.sameLabels(filepath.Dir(w.top), before[i])
	}
}

// adoptAfterCut is a host that meets the disks as the cut left them, without their database.
// Each is closed, and either says that it is unfinished or has no label lower than it was.
func adoptAfterCut(host *Host, before map[int]*past) {
	host.StartAgent()
	for i, fsType := range []string{"ext4", "xfs", "btrfs"} {
		mount := "/mnt/" + fsType
		host.isClosed(mount)
		if adoption := host.Macagent("adopt", mount); adoption.Err != nil {
			adoption.Exits(1).Says("had not written every label")
			host.isClosed(mount)
			fmt.Println("adopted 0 unfinished 1")
			continue
		}
		for path, label := range host.TreeLabels(fmt.Sprintf("%s/%d.0", mount, i)) {
			if p := before[idInName(host.t, path)]; p == nil || p.fellTo(label) {
				host.t.Errorf("%s fell to %v from %v", path, label, p)
			}
		}
		fmt.Println("adopted 1 unfinished 0")
	}
}

// loadWithNoLabels does the part of a boot that the disks have no bearing on.
func loadWithNoLabels(host *Host) {
	// The kernel draws the boot id when it is first read, and each round needs its own.
	const bootID = "/proc/sys/kernel/random/boot_id"
	must(host.t, unix.Mount(host.WriteFile(host.Path("id"), "00000000-0000-0000-0000-000000000000\n"), bootID, "", unix.MS_BIND, ""))
	host.StartAgent()
	for _, class := range worldClasses {
		worldActor(host, class).List("/mnt").Allowed()
	}
	host.StopAgent()
	must(host.t, unix.Unmount(bootID, 0))
}

// awaitRound reads the round's number and the time. It reseeds the kernel, which may have been
// saved before, and draws inode generations from that seed.
func awaitRound(t *testing.T) (round int, last, elsewhere bool) {
	for input := []unix.PollFd{{Fd: 0, Events: unix.POLLIN}}; input[0].Revents == 0; {
		fmt.Println("waiting")
		_, _ = unix.Poll(input, 300) // If it is interrupted, it is made again.
	}
	var now unix.Timeval
	_, err := fmt.Scan(&round, &last, &elsewhere, &now.Sec)
	must(t, err)
	must(t, unix.Settimeofday(&now))
	pool, err := os.OpenFile("/dev/urandom", os.O_WRONLY, 0)
	must(t, err)
	defer pool.Close()
	_, err = fmt.Fprint(pool, round, now)
	must(t, err)
	must(t, unix.IoctlSetInt(int(pool.Fd()), unix.RNDRESEEDCRNG, 0))
	return round, last, elsewhere
}

// churn never returns. In some boots it kills the agent, and goes on without relabels.
func churn(host *Host, random *rand.Rand, worlds []*world, overlays *layers) {
	killAt := random.IntN(300)
	for step := 0; ; step++ {
		w := oneOf(random, worlds...)
		switch n := random.IntN(100); {
		case step == killAt:
			host.KillAgent()
		case n < 10 && step < killAt:
			fmt.Println("step", step, "relabel")
			w.relabel()
			continue
		case n < 20: // puts the filesystem ahead of the database
			host.syncFilesystem(filepath.Dir(w.top))
		case n < 30:
			overlays.change(random, step < killAt)
		default:
			for tries := 0; tries < 10 && !w.change(); tries++ {
			}
		}
		fmt.Println("step", step)
	}
}

func (h *Host) syncFilesystem(dir string) {
	mount, err := os.Open(dir)
	must(h.t, err)
	must(h.t, unix.Syncfs(int(mount.Fd())))
	must(h.t, mount.Close())
}

// past is what the ledger says of one object.
type past struct {
	// possible holds the last acknowledged label, and any that was being set.
	possible []labels.Label
	// settled says that the object has not moved since a label was acknowledged.
	settled bool
}

func (p *past) fellTo(label labels.Label) bool {
	return !slices.ContainsFunc(p.possible, func(was labels.Label) bool { return label.Dominates(was.Classification) })
}

func writeLedger(t *testing.T, ledger io.Writer, f fact, things []*thing) {
	var lines strings.Builder
	for _, thing := range things {
		fmt.Fprintln(&lines, f, thing.id, thing.label)
	}
	_, err := io.WriteString(ledger, lines.String())
	must(t, err)
}

func readLedger(t *testing.T, page io.Reader) map[int]*past {
	text, err := bufio.NewReader(page).ReadString(0)
	must(t, err)
	pasts := map[int]*past{}
	// What follows the last newline was cut short.
	for line := range strings.Lines(text[:strings.LastIndex(text, "\n")+1]) {
		var f fact
		var id int
		var numeric string
		var label labels.Label
		_, err := fmt.Sscan(line, &f, &id, &numeric)
		must(t, err)
		must(t, label.UnmarshalText([]byte(numeric)))
		if pasts[id] == nil {
			pasts[id] = &past{}
		}
		switch p := pasts[id]; f {
		case hasLabel:
			*p = past{possible: []labels.Label{label}, settled: true}
		case mayHaveLabel:
			p.possible = append(p.possible, label)
		case mayMove:
			p.settled = false
		}
	}
	return pasts
}

func idInName(t *testing.T, path string) int {
	number, _, _ := strings.Cut(filepath.Base(path), ".")
	id, err := strconv.Atoi(number)
	must(t, err)
	return id
}

func (w *world) checkAfterCut(before map[int]*past) {
	t := w.host.t
	found, uncertain := w.host.TreeLabels(w.top), w.host.UncertainLabels(w.top)
	listed := map[int]bool{} // itself, or a directory above one of its names
	for path := range found {
		for dir := range uncertain {
			listed[idInName(t, path)] = listed[idInName(t, path)] || isWithin(path, dir)
		}
	}
	raised := 0
	for path, label := range found {
		id := idInName(t, path)
		p := before[id]
		switch {
		case p == nil:
			t.Errorf("%s is not in the ledger", path)
		case p.fellTo(label):
			t.Errorf("%s fell to %v from %v", path, label, p.possible)
		case p.settled && len(p.possible) == 1 && label != p.possible[0]:
			t.Errorf("%s lost its acknowledged label %v and has %v", path, p.possible[0], label)
		case slices.ContainsFunc(p.possible, func(was labels.Label) bool { return label.Classification == was.Classification }):
		case listed[id] || w.interrupted(path):
			raised++
		default:
			t.Errorf("%s rose to %v from %v, and neither --uncertain nor status names it", path, label, p.possible)
		}
	}
	fmt.Println("checked", len(found), "raised", raised)
}

// interrupted reports whether status names the path as that of an unfinished relabel.
func (w *world) interrupted(path string) bool {
	return slices.ContainsFunc(w.host.AgentStatus().Warnings, func(warning string) bool {
		return strings.Contains(warning, strconv.Quote(path))
	})
}

// adopt settles what is uncertain, as status advises, and makes the model what is on the disk.
func (w *world) adopt() {
	t := w.host.t
	for path, label := range w.host.UncertainLabels(w.top) {
		w.host.LabelAlone(label.String(), path)
	}
	if left := w.host.UncertainLabels(w.top); len(left) > 0 {
		t.Errorf("still uncertain after their labels were set: %v", left)
	}
	kinds := map[string]string{}
	for line := range strings.Lines(w.actor(labels.Classification{}).Do(listKinds, w.top).Allowed().Output) {
		kind, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		kinds[path] = kind
	}
	things := map[int]*thing{}
	for path, label := range w.host.TreeLabels(w.top) {
		id := idInName(t, path)
		if things[id] == nil {
			things[id] = &thing{id: id, label: label, dir: kinds[path] == "d", link: kinds[path] == "L"}
		} else if things[id].label != label {
			t.Errorf("%s is %v, and %v by another name", path, label, things[id].label)
		}
		w.names[path] = things[id]
	}
}

var listKinds = action("list-kinds", func(c *Call) error {
	return filepath.WalkDir(c.Args[0], func(path string, entry os.DirEntry, err error) error {
		if err == nil {
			fmt.Fprintln(c, entry.Type().String()[:1], path)
		}
		return err
	})
})
