//go:build guest && slow

package guest

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAFullMapGivesAnErrorAndNoUnlabelledFile(t *testing.T) {
	const limit = 1024
	host := anyHost(t)
	host.Wipe()
	t.Cleanup(host.Wipe) // the limit lasts as long as the maps
	host.Configure(fmt.Sprint("max_records: ", limit))
	v := host.volumes("ext4")[0]
	tree, shared, secret := host.In(v.dir).Dir(""), host.In(v.dir).Dir(""), host.In(v.dir).Dir("", "file")
	host.System().Do(createMany, tree, limit).Allowed()
	host.LabelAlone("2:0:0:ccnr", shared)
	host.LabelTree("1", secret)
	host.isSecret(secret + "/file")

	host.Macagent("label", "set", "-R", "1:0:0:ccnr", tree).Exits(1).Says("label map is full", "max_records")
	host.treeIs("0:0:0x0", tree)

	host.As("1").Do(createMany, shared, limit).Fails(unix.ENOSPC)
	host.As("1").Create(shared + "/another").Fails(unix.ENOSPC)
	host.Macagent("status").Succeeds().Says("raise max_records")
	v.forget(host)
	created := host.TreeLabels(shared)
	delete(created, shared)
	for path, label := range created {
		if label.Level != 1 {
			t.Errorf("%s is labelled %v", path, label)
		}
	}
	if len(created) < limit/2 {
		t.Fatalf("only %d files were created", len(created))
	}

	// What needs no record goes on working, and deleting makes room.
	host.As("1").Create(secret + "/new").Allowed()
	host.isSecret(secret + "/new")
	host.As("1").Do(removeMany, shared, limit/2).Allowed()
	host.As("1").Create(shared + "/another").Allowed()
	host.isSecret(shared + "/another")
}

func TestAFullDiskGivesAnErrorAndNoUnlabelledFile(t *testing.T) {
	const files = 600 // more records than the database has free pages for
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	tree, shared := host.In(v.dir).Dir(""), host.In(v.dir).Dir("")
	host.System().Do(createMany, tree, files).Allowed()
	state := host.Mount("tmpfs", "none", "size=16m")
	host.Configure("", "--state-dir", state)
	t.Cleanup(host.StopAgent)
	host.LabelAlone("2:0:0:ccnr", shared)
	host.Shell(`! cat /dev/zero >"$1/filler"`, state).Says("No space")
	warned := func() bool { return strings.Contains(fmt.Sprint(host.AgentStatus().Warnings), "no space") }

	host.Macagent("label", "set", "-R", "1:0:0:ccnr", tree).Exits(1).Says("label database", "no space")
	host.treeIs("0:0:0x0", tree)

	host.As("1").Do(createMany, shared, files).Allowed()
	eventually(t, "a warning", warned)
	host.RestartAgent()
	host.EvictInodes()
	host.isSecret(shared+"/0", fmt.Sprint(shared, "/", files-1))

	must(t, unix.Unlink(state+"/filler"))
	eventually(t, "the warning to go", func() bool { return !warned() })
	if stored := host.storedRecords(); stored < files {
		t.Errorf("only %d records were stored once there was room", stored)
	}
}
