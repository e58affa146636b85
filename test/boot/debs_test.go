//go:build boot && (receivers || peers)

package boot

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// cached runs a script that fills a directory of the cache, and returns that.
func cached(t *testing.T, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("../../scripts/"+script, args...)
	cmd.Stderr = os.Stderr
	dir, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(dir))
}

func unpackDebs(t *testing.T, packages ...string) string {
	t.Helper()
	return cached(t, "unpack-debs.sh", packages...)
}

// packed returns a tar file of unpacked packages.
func packed(t *testing.T, dir string) string {
	t.Helper()
	archive := filepath.Join(t.TempDir(), "packages.tar")
	if out, err := exec.Command("tar", "-c", "-f", archive, "-C", dir, "--exclude=./usr/share", ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return archive
}
