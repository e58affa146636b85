//go:build debian && scale

package debian

import "testing"

// TestScaleContainerStart prints the figures of docs/performance.md. The guest's clock counts
// instructions, and passes in real time while it is idle, so that no service times out.
func TestScaleContainerStart(t *testing.T) {
	m := newContainerHost(t)
	m.qemu = []string{"-icount", "shift=0,sleep=on"}
	m.files["/starts.sh"] = "starts.sh"
	if err := m.boot(t, "", "scripts/provision.sh install >/dev/null; bash starts.sh").Wait(); err != nil {
		t.Fatal(err)
	}
}
