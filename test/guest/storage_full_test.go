//go:build guest && slow

package guest

import (
	"fmt"
	"os"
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
	o := host.newOverlay(host.volumes("tmpfs")[0], "", "dir/file")
	host.LabelTree("1", secret, o.lower+"/dir")
	host.isSecret(secret + "/file")

	host.Macagent("label", "set", "-R", "1:0:0:ccnr", tree).Exits(1).Says("label map is full", "max_records")
	host.treeIs("0:0:0x0", tree)

	host.As("1").Do(createMany, shared, limit).Fails(unix.EDQUOT)
	host.As("1").Create(shared + "/another").Fails(unix.EDQUOT)
	host.Macagent("status").Succeeds().Says("raise max_records")
	host.As("1").Do(storageRename, secret+"/file", shared+"/moved").Fails(unix.EDQUOT)
	host.As("1").Do(removeWhileOpen, secret+"/file").Fails(unix.EDQUOT)
	host.As("1").Write(o.merged + "/dir/file").Fails(unix.EDQUOT)
	host.As("1").List(o.upper).Prints("")
	v.forget(host)
	created := host.TreeLabels(shared)
	delete(created, shared)
	for path, label := range created {
		if label.Level != 1 {
			t.Errorf("%s is labelled %v", path, label)
		}
	}
	if len(created) < limit/5 {
		t.Fatalf("only %d files were created", len(created))
	}

	// What needs no record goes on working, and deleting makes room.
	host.As("1").Create(secret + "/new").Allowed()
	host.isSecret(secret + "/new")
	host.As("1").Do(removeMany, shared, limit/5).Allowed()
	host.As("1").Create(shared + "/another").Allowed()
	host.As("1").Do(storageRename, secret+"/file", shared+"/moved").Allowed()
	host.As("1").Do(removeWhileOpen, secret+"/new").Allowed()
	host.As("1").Write(o.merged + "/dir/file").Allowed()
	host.isSecret(shared+"/another", shared+"/moved", o.upper+"/dir/file")
}

var removeWhileOpen = action("remove-while-open", func(c *Call) error {
	file, err := os.Open(c.Args[0])
	if err != nil {
		return err
	}
	defer file.Close()
	return os.Remove(c.Args[0])
})

func TestAFileThatCannotBeGuardedIsNotMade(t *testing.T) {
	const guards = 4096
	host := enforcingHost(t)
	dir := host.mkdir(stateDir + "/filler")
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })

	host.System().Do(createMany, dir, guards).Fails(unix.ENOSPC)

	made, err := os.ReadDir(dir)
	must(t, err)
	if len(made) < guards/2 {
		t.Fatalf("only %d files were made", len(made))
	}
	host.HasLabel("0:63:0x0", fmt.Sprint(dir, "/", len(made)-1))
}

func TestTheMapGrowsAheadOfItsRecords(t *testing.T) {
	const batch, batches = 10_000, 7 // more than the first segment holds
	host := enforcingHost(t)
	shared := host.Mount("tmpfs", "none", "")
	host.LabelAlone("2:0:0:ccnr", shared)

	for i := range batches {
		dir := fmt.Sprint(shared, "/", i)
		host.As("1").Do(storageMkdir, dir).Allowed()
		host.LabelAlone("2:0:0:ccnr", dir)
		host.As("1").Do(createMany, dir, batch).Allowed()
	}

	last := fmt.Sprint(shared, "/", batches-1, "/", batch-1)
	host.RestartAgent()
	host.isSecret(shared+"/0/0", last)
	host.As("1").Write(last).Allowed()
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
