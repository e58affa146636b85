//go:build boot && scale

package boot

import (
	"fmt"
	"os"
	"testing"
	"time"

	"macagent/test/vm"
)

// archiveTools compares with a tar that runs before any program is loaded, and
// is asked to keep the same things. Each extraction gets a new filesystem.
const archiveTools = `
	mkdir /out /to
	mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=1 /dev/disk/out; mount /dev/disk/out /out
	fresh() { umount /to 2>/dev/null || :; mkfs.ext4 -qF -b 4096 -N $inodes -E lazy_itable_init=0,lazy_journal_init=1 /dev/disk/to; mount /dev/disk/to /to; }
	gnu() {
		cost tar-create-$2 tar --format=pax --acls --xattrs --sparse -cf /out/gnu.tar -C $1 $2
		fresh; cost tar-extract-$2 tar --acls --xattrs -xf /out/gnu.tar -C /to
		rm /out/gnu.tar
	}
	ours() {
		cost create-$2 macagent archive create /out/$2.tar -C $1 $2
		fresh; cost extract-$2 macagent archive extract /out/$2.tar --to /to
	}
	head -c1 /dev/random >/dev/null # until it is seeded, random numbers cost more
`

// TestScaleOfArchives counts instructions for empty files, small ones and a large one.
func TestScaleOfArchives(t *testing.T) {
	for _, files := range scaleSizes(t, "20000") {
		figures := measureArchives(t, files, true, `
			mkdir /out/small /out/large
			yes | head -c 16384000 | split -b 4096 -a 3 - /out/small/
			yes | head -c 64M >/out/large/file
			gnu /mnt tree; gnu /out small; gnu /out large
			launch
			macagent label set -R 1 /mnt/tree /out/small /out/large
			ours /mnt tree; ours /out small; ours /out large
			check`)
		for tree, what := range map[string]string{"tree": fmt.Sprint(files, " empty files"), "small": "4,000 files of 4 kB", "large": "one file of 64 MB"} {
			for _, verb := range []string{"create", "extract"} {
				ours, gnu := figures[verb+"-"+tree], figures["tar-"+verb+"-"+tree]
				t.Logf("%s, %s: %d million instructions, GNU tar %d, ratio %.2f (target 1.3)", what, verb, ours, gnu, float64(ours)/float64(gnu))
			}
		}
	}
}

func measureArchives(t *testing.T, files int, icount bool, script string) map[string]int {
	t.Helper()
	return figuresIn(run(t, vm.Config{
		Disks:  []vm.Disk{treeDisk(t, files), newDisk(t, "out", int64(500+files/500)), newDisk(t, "to", int64(256+files/1000))},
		ICount: icount, MemoryMB: 4096, Timeout: 3 * time.Hour, Cmdline: "nolapic_timer", Output: os.Stdout,
		Script: fmt.Sprintf("inodes=%d\n", files+files/10+5000) + scaleTools + archiveTools + script,
	}))
}
