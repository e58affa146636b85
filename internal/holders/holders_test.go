package holders

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyFilesAreMappings(t *testing.T) {
	got := parseMappings("/proc/7", `00400000-00452000 r-xp 00000000 08:02 173521      /usr/bin/a b
00e03000-00e24000 rw-p 00000000 00:00 0           [heap]
7f0000000000-7f0000001000 r--s 00000000 00:19 4   /dev/shm/x
`)
	want := []Mapping{
		{"/proc/7/map_files/400000-452000", "08:02 173521      /usr/bin/a b\n", false},
		{"/proc/7/map_files/7f0000000000-7f0000001000", "00:19 4   /dev/shm/x\n", true},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAWatchOfThisProcessIsFound(t *testing.T) {
	dir := t.TempDir()
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	var status unix.Stat_t
	if _, err := unix.InotifyAddWatch(fd, dir, unix.IN_CREATE); err != nil || unix.Stat(dir, &status) != nil {
		t.Fatal(err)
	}
	watches := Process(filepath.Join("/proc", fmt.Sprint(os.Getpid()))).Watches()
	if len(watches) != 1 || watches[0].Inode != status.Ino {
		t.Errorf("got %+v, want one watch of inode %d", watches, status.Ino)
	}
}

func TestMarksOnWholeMountsAreNoWatches(t *testing.T) {
	watches := parseWatches(`pos:	0
ino:	1057
fanotify flags:200 event-flags:0
fanotify mnt_id:1d mflags:0 mask:20 ignored_mask:0
fanotify sdev:800002 mflags:0 mask:20 ignored_mask:0
fanotify ino:1a sdev:800002 mflags:0 mask:2 ignored_mask:0 fhandle-bytes:8 fhandle-type:1 f_handle:1a00000001020304
inotify wd:1 ino:2 sdev:19 mask:100 ignored_mask:0 
`)
	if len(watches) != 2 || watches[0].Device != unix.Mkdev(8, 2) || watches[0].Inode != 0x1a ||
		watches[0].Handle.Size() != 8 || watches[1].Handle != nil {
		t.Errorf("got %+v", watches)
	}
}
