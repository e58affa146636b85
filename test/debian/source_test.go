//go:build debian

package debian

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// pathWithoutDpkg returns a directory with every command of this machine but dpkg's and apt's.
func pathWithoutDpkg(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for _, from := range filepath.SplitList(os.Getenv("PATH")) {
		entries, _ := os.ReadDir(from) // PATH may name what is not there.
		for _, entry := range entries {
			if name := entry.Name(); !strings.HasPrefix(name, "dpkg") && !strings.HasPrefix(name, "apt") {
				_ = os.Symlink(filepath.Join(from, name), filepath.Join(dir, name)) // The first of a name wins.
			}
		}
	}
	return dir
}

// TestBuildFromSource builds the last commit, whatever has been edited since.
func TestBuildFromSource(t *testing.T) {
	want := run(t, "env", "TZ=UTC", "git", "log", "-1", "--abbrev=7", "--date=format-local:%Y%m%d%H%M%S", "--format=0.1.%cd+g%h")
	// Go's cache knows a package by its directory, so one name serves for both.
	source := filepath.Join(t.TempDir(), "macagent")
	hasVersion := func(what, binary string) {
		t.Helper()
		if got := run(t, binary, "--version"); got != "macagent version "+want {
			t.Errorf("%s says %q, want %s", what, got, want)
		}
	}
	plainBuild := func(what string) {
		t.Helper()
		// The flag is the default, which a machine's settings may have changed.
		run(t, "go", "build", "-C", source, "-buildvcs=auto", "./cmd/macagent")
		hasVersion("a plain build of "+what, source+"/macagent")
	}

	run(t, "git", "clone", "--quiet", ".", source)
	plainBuild("a clone")
	if got := run(t, source+"/scripts/version.sh"); got != want {
		t.Errorf("a clone's packages get the version %s, want %s", got, want)
	}

	run(t, "sh", "-ec", `rm -rf "$0"; mkdir "$0"; git archive HEAD | tar -x -C "$0"`, source)
	plainBuild("an archive")
	run(t, "make", "setup-package", "PACKAGE_ARCHES="+runtime.GOARCH)
	run(t, "env", "PATH="+pathWithoutDpkg(t), "make", "-C", source, "package", "PACKAGE_ARCHES="+runtime.GOARCH)
	root := t.TempDir()
	run(t, "dpkg-deb", "-x", source+"/dist/macagent_"+want+"-1_"+runtime.GOARCH+".deb", root)
	hasVersion("the package of an archive", root+"/usr/bin/macagent")

	// Earlier packages were numbered by commits.
	if err := exec.Command("dpkg", "--compare-versions", want, "gt", "0.1.99999").Run(); err != nil {
		t.Errorf("%s would not replace an earlier package: %v", want, err)
	}
}

func TestOnlyAnotherArchitectureNeedsACrossCompiler(t *testing.T) {
	for _, arch := range []string{"amd64", "arm64"} {
		plan := run(t, "make", "--dry-run", "setup-package", "PACKAGE_ARCHES="+arch)
		if strings.Contains(plan, "-cross") != (arch != runtime.GOARCH) {
			t.Errorf("building for %s on %s runs: %s", arch, runtime.GOARCH, plan)
		}
	}
}
