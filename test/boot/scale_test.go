//go:build boot && scale

package boot

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"macagent/test/vm"
)

// scaleTools prints figures as "figure NAME NUMBER". Under -icount a guest nanosecond is one
// instruction, so busy time is an instruction count, without the waits for the disk.
const scaleTools = memoryTools + `
	# The kernel only samples busy time at its ticks, but it measures idle time.
	busy() { awk '/^now at/ { ns = $3 } /_sleeptime/ { ns -= $(NF - 1) } END { printf "%d", ns / 1e6 }' /proc/timer_list; }
	cost() { name=$1; shift; cold; from=$(busy); "$@"; sync; echo figure $name $(($(busy) - from)); }
	launch() {
		rm -f /tmp/log; mkfifo /tmp/log
		macagent run --events /dev/null 2>/tmp/log &
		agent=$!
		exec 3</tmp/log
		until case $line in *'hooks are live'*) ;; *) false ;; esac; do read -r line <&3; echo "$line"; done
		line=
	}
	peak() { echo figure $1 $(awk '/^VmHWM/{ print $2 }' /proc/$agent/status); }
	sizes() {
		echo figure kernel $(($(pinned) - baseline))
		echo figure database $(($(stat -c %s /var/lib/macagent/labels.db) / 1024))
		echo figure records $(macagent status | awk '/^records/{ print $2 }')
	}
	reload() { macagent unload; wait $agent; cost start-up launch; }
	readable() { macagent exec --label $1 -- cat /srv/last; }
	check() { readable 1; if readable 0 2>/dev/null; then exit 1; fi; }
	mount /dev/disk/tree /mnt
	mkdir /var/lib/macagent
	touch /srv/last
	mount --bind /mnt/tree/0/999 /srv/last
	baseline=$(pinned)
`

// TestScaleOfAUniformTree compares three sizes of tree that have one label throughout.
func TestScaleOfAUniformTree(t *testing.T) {
	var smallest map[string]int
	for _, files := range scaleSizes(t, "1000 100000 1000000") {
		figures := measure(t, files, `
			head -c1 /dev/random >/dev/null # until it is seeded, random numbers cost more
			cost chown chown -R 1 /mnt/tree
			baseline=$(pinned)
			launch
			cost label macagent label set -R 1 /mnt/tree
			sizes
			reload
			check`)
		if smallest == nil {
			smallest = figures
		}
		t.Logf("%d files: database %d kB, kernel %d kB, %d records; million instructions: start-up %d, label set -R %d, chown -R %d",
			files, figures["database"], figures["kernel"], figures["records"], figures["start-up"], figures["label"], figures["chown"])
		for target, met := range map[string]bool{
			"16 MB of database":               figures["database"] <= 16<<10,
			"the limit on kernel memory":      figures["kernel"] <= memoryLimitKB,
			"1.5 times the smallest start-up": 2*figures["start-up"] <= 3*smallest["start-up"],
			"no dearer than chown -R":         figures["label"] <= figures["chown"],
		} {
			if files >= 100_000 && !met {
				t.Logf("%d files MISS the target: %s", files, target)
			}
		}
	}
}

// TestScaleOfIndividualLabels makes every directory ccnr, which gives each entry a record.
// That is also the dearest tree to archive. The agent's peak is reset before those two commands.
func TestScaleOfIndividualLabels(t *testing.T) {
	for _, files := range scaleSizes(t, "1000000") {
		figures := measureArchives(t, files, false, `
			launch
			peak started
			idle=$(pinned)
			macagent label set -R 1:0:0:ccnr /mnt/tree
			peak labelled
			reload
			peak reloaded
			baseline=$idle
			sizes
			check
			cost() { name=$1; shift; echo 5 >/proc/$agent/clear_refs; "$@"; peak $name; }
			ours /mnt tree
			echo figure inodes $(df --output=iused /to | tail -1)`)
		records := figures["records"]
		t.Logf("%d records: %d bytes each in the database and %d in the kernel", records, figures["database"]<<10/records, figures["kernel"]<<10/records)
		t.Logf("the agent peaked at %d MB in its start, %d MB in the relabel (target 200) and %d MB in the next start",
			figures["started"]>>10, figures["labelled"]>>10, figures["reloaded"]>>10)
		t.Logf("it peaked at %d MB in archive create and %d MB in extract (target 128)", figures["create-tree"]>>10, figures["extract-tree"]>>10)
		if records < files || figures["inodes"] < files {
			t.Errorf("only %d records came back from the database, and %d files from the archive", records, figures["inodes"])
		}
	}
}

// scaleSizes returns the numbers of files to try, which SCALE_FILES overrides.
func scaleSizes(t *testing.T, usual string) (sizes []int) {
	if given := os.Getenv("SCALE_FILES"); given != "" {
		usual = given
	}
	for word := range strings.FieldsSeq(usual) {
		n, err := strconv.Atoi(word)
		if err != nil || n < filesPerDir {
			t.Fatalf("SCALE_FILES: %q is not a number of at least %d", word, filesPerDir)
		}
		sizes = append(sizes, n)
	}
	return sizes
}

func measure(t *testing.T, files int, script string) map[string]int {
	t.Helper()
	output := run(t, vm.Config{
		Disks: []vm.Disk{treeDisk(t, files)}, ICount: true, MemoryMB: 4096, Timeout: 3 * time.Hour,
		Script: scaleTools + script, Cmdline: "nolapic_timer", // which only speeds up the emulator
	})
	return figuresIn(output)
}

func figuresIn(output string) map[string]int {
	figures := map[string]int{}
	for line := range strings.Lines(output) {
		var name string
		var number int
		if _, err := fmt.Sscanf(line, "figure %s %d", &name, &number); err == nil {
			figures[name] = number
		}
	}
	return figures
}

const filesPerDir = 1000

// treeDisk returns a disk of empty files on ext4. Its image is made on the host, which is far
// faster than a guest, and kept in build/.
func treeDisk(t *testing.T, files int) vm.Disk {
	t.Helper()
	root, err := vm.Root()
	if err != nil {
		t.Fatal(err)
	}
	var commands strings.Builder
	commands.WriteString("mkdir tree\n")
	for dir := range files / filesPerDir {
		fmt.Fprintf(&commands, "mkdir /tree/%d\ncd /tree/%[1]d\n", dir)
		for file := range filesPerDir {
			fmt.Fprintf(&commands, "write /dev/null %d\n", file)
		}
	}
	const script = `PATH=$PATH:/usr/sbin image=$1 files=$2 disk=$3
		if [ ! -e "$image" ]; then
			truncate -s $((64 + files / 1000))M "$disk"
			mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 -N $((files + files / 10 + 1000)) "$disk"
			debugfs -w -f - "$disk" >/dev/null
			e2fsck -fyD "$disk" >/dev/null || [ $? = 1 ] # indexes the directories, as the kernel would
			mkdir -p "${image%/*}"
			cp "$disk" "$image.new"
			mv "$image.new" "$image"
		fi
		cp "$image" "$disk"`
	disk := newDisk(t, "tree", 1)
	build := exec.Command("sh", "-ec", script, "sh", filepath.Join(root, "build", fmt.Sprintf("tree-%d.img", files)), fmt.Sprint(files), disk.Path)
	build.Stdin = strings.NewReader(commands.String())
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the image: %v\n%s", err, out)
	}
	return disk
}
