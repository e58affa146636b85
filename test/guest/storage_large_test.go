//go:build guest && slow

package guest

import "testing"

// These trees are too large for one transaction, and for one list of what a disk lacks.
func TestALargeTreeIsRelabelledCarriedAndPruned(t *testing.T) {
	const files = 17_000
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	top := host.In(v.dir).Dir("")
	host.System().Do(createMany, top, files).Allowed()
	stored := host.storedRecords()
	check := func(want string, records int) {
		t.Helper()
		if now := host.storedRecords(); now != stored+records {
			t.Errorf("the database went from %d records to %d, want %d more", stored, now, records)
		}
		v.estrange(host)
		stored = host.storedRecords() // those under the old UUID stay
		host.Macagent("adopt", v.dir).Succeeds()
		for path, label := range host.TreeLabels(top) {
			if label.For(false).String() != want {
				t.Fatalf("%s is %v, want %s", path, label, want)
			}
		}
	}

	host.LabelTree("1:0:0:ccnr", top)
	check("1:0:0x0", files+1)
	host.LabelTree("2", top)
	check("2:0:0x0", 1)
}
