package sink

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"macagent/internal/events/eventtest"
)

func TestTheGroupCanReadEveryGeneration(t *testing.T) {
	gid := os.Getgid()
	if os.Getuid() == 0 {
		gid = 4242
	}
	l := &logFile{path: filepath.Join(t.TempDir(), "new", "events.jsonl"), maxSize: 4, keep: 2}
	for i := range 3 {
		_, err := fmt.Fprintf(l, "%03d\n", i)
		eventtest.Must(t, err)
		l.gid = &gid // the first file is from before there was a group
	}
	eventtest.Must(t, l.Close())
	for path, mode := range map[string]os.FileMode{l.path: 0o640, l.path + ".1": 0o640, l.path + ".2": 0o640, filepath.Dir(l.path): 0o750} {
		info, err := os.Stat(path)
		eventtest.Must(t, err)
		if got := int(info.Sys().(*syscall.Stat_t).Gid); got != gid || info.Mode().Perm() != mode {
			t.Errorf("%s has group %d and mode %v", path, got, info.Mode())
		}
	}
}

func TestAPrivateDirectoryWithOtherFilesStaysPrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "home")
	eventtest.Must(t, os.MkdirAll(filepath.Join(dir, ".ssh"), 0o700))
	err := (&logFile{path: filepath.Join(dir, "log"), gid: new(os.Getgid())}).open()
	if info, _ := os.Stat(dir); err == nil || !strings.Contains(err.Error(), "other files") || info.Mode().Perm() != 0o700 {
		t.Errorf("got %v and mode %v", err, info.Mode())
	}
	if _, err := findGroup("no such group"); err == nil || !strings.Contains(err.Error(), "/etc/group") {
		t.Errorf("got %v", err)
	}
}
