//go:build debian

package debian

import "testing"

// TestReport follows the rollout guide's review of a permissive host.
func TestReport(t *testing.T) {
	newMachine(t).passes(t, "", "scripts/provision.sh install; build/amd64/debian.test -test.v -test.run='^TestReviewed$'", "TestReviewed")
}
