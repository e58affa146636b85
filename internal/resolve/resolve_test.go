package resolve

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func hold(t *testing.T, path string) *Node {
	t.Helper()
	n, err := At(unix.AT_FDCWD, path)
	must(t, err)
	t.Cleanup(n.Close)
	return n
}

func allow(*Node, Trail) error { return nil }

// maze is a directory to be used as a root, with links of every kind.
func maze(t *testing.T) string {
	root := t.TempDir()
	must(t, os.MkdirAll(root+"/a/b", 0o755))
	must(t, os.WriteFile(root+"/a/file", nil, 0o644))
	for link, target := range map[string]string{
		"abs": "/a/b", "a/up": "../../..", "a/rel": "b/../file", "loop": "loop", "a/b/dangling": "nowhere", "a/slash": "file/", "chain": "abs/",
	} {
		must(t, os.Symlink(target, filepath.Join(root, link)))
	}
	return root
}

func TestOpenAgreesWithTheKernel(t *testing.T) {
	root := hold(t, maze(t))
	origin := Origin{Root: root.FD, Cwd: root.FD}
	component := rapid.SampledFrom([]string{"a", "a", "a", "b", "file", "abs", "up", "rel", "loop", "dangling", "slash", "chain", "..", "..", ".", ""})
	rapid.Check(t, func(t *rapid.T) {
		for _, components := range rapid.SliceOfN(rapid.SliceOfN(component, 1, 5), 20, 20).Draw(t, "paths") {
			path, follow := strings.Join(components, "/"), rapid.Bool().Draw(t, "follow")
			how := unix.OpenHow{Flags: unix.O_PATH | unix.O_NOFOLLOW, Resolve: unix.RESOLVE_IN_ROOT}
			if follow {
				how.Flags = unix.O_PATH
			}
			fd, wantErr := unix.Openat2(root.FD, path, &how)
			for errors.Is(wantErr, unix.EAGAIN) { // something was renamed somewhere on the host
				fd, wantErr = unix.Openat2(root.FD, path, &how)
			}
			got, err := origin.Open(path, follow, allow)
			if !errors.Is(err, wantErr) {
				t.Fatalf("%q, follow %v: got %v, want %v", path, follow, err, wantErr)
			}
			if err == nil {
				want, err := adopt(fd)
				must(t, err)
				if got.ID() != want.ID() {
					t.Fatalf("%q, follow %v: got %s, want %s", path, follow, got.Location(""), want.Location(""))
				}
				got.Close()
				want.Close()
			}
		}
	})
}

func TestPassSeesEachDirectoryAndLinkAndCanRefuse(t *testing.T) {
	root := maze(t)
	origin := Origin{Root: hold(t, root).FD, Cwd: hold(t, root+"/a").FD}
	var seen []string
	n, err := origin.Open("../abs/../file", true, func(_ *Node, trail Trail) error {
		seen = append(seen, trail.String())
		return nil
	})
	must(t, err)
	n.Close()
	if want := []string{".", "..", "../abs", "/", "/a", "/a/b", "/a"}; !slices.Equal(seen, want) {
		t.Errorf("got %q, want %q", seen, want)
	}
	// A refusal must come before the name is looked up, or it would tell that the name is missing.
	if _, err := origin.Open("missing", true, func(*Node, Trail) error { return unix.EACCES }); !errors.Is(err, unix.EACCES) {
		t.Errorf("got %v", err)
	}
}

func TestProcSelfIsTheOriginAndItsLinksNeedLeave(t *testing.T) {
	root := hold(t, "/")
	origin := Origin{Root: root.FD, Cwd: -1, PID: uint32(os.Getppid())}
	n, err := origin.Open("/proc/self", true, allow)
	must(t, err)
	defer n.Close()
	if n.Location("") == hold(t, "/proc/self/").Location("") {
		t.Error("/proc/self led to the resolving process")
	}
	origin.PID = uint32(os.Getpid())
	if _, err := origin.Open("/proc/self/root/", true, allow); !errors.Is(err, ErrProcessLink) {
		t.Errorf("got %v", err)
	}
	origin.ProcessLinks = true
	n, err = origin.Open("/proc/self/root/", true, allow)
	if must(t, err); n.ID() != root.ID() {
		t.Errorf("got %s", n.Location(""))
	}
	n.Close()
}

func TestWalkIsSortedAndFollowsNoLink(t *testing.T) {
	var seen []string
	must(t, Walk(hold(t, maze(t)), "top/", func(e Entry, err error) error {
		if seen = append(seen, e.Path()); e.Path() == "top/a/b" {
			return fs.SkipDir
		}
		return err
	}))
	if want := "top/ top/a top/a/b top/a/file top/a/rel top/a/slash top/a/up top/abs top/chain top/loop"; strings.Join(seen, " ") != want {
		t.Errorf("got %q", seen)
	}
}

func TestDepthHasNoLimitAndCostsNoDescriptors(t *testing.T) {
	const depth = 2100
	top := hold(t, t.TempDir())
	dir, err := Dup(top.FD)
	for i := 0; i < depth && err == nil; i++ {
		must(t, errors.Join(unix.Mkdirat(dir.FD, "d", 0o755), unix.Mkdirat(dir.FD, "z", 0o755)))
		parent := dir
		dir, err = At(parent.FD, "d")
		parent.Close()
	}
	must(t, err)
	defer dir.Close()

	bottom, err := Origin{Root: top.FD}.Open(strings.Repeat("/d", depth), true, allow)
	if must(t, err); bottom.ID() != dir.ID() {
		t.Error("the path led elsewhere")
	}
	bottom.Close()

	visits, highestFD := 0, 0
	must(t, Walk(top, "", func(e Entry, err error) error {
		if err == nil {
			visits, highestFD = visits+1, max(highestFD, e.FD)
		}
		return err
	}))
	if visits != 2*depth+1 || highestFD > dir.FD+2*heldDepth {
		t.Errorf("%d visits, with descriptors up to %d", visits, highestFD)
	}
}
