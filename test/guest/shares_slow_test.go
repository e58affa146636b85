//go:build guest && slow

package guest

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

// hostWithSmallTables has new maps, since the limit on records lasts as long as they do.
func hostWithSmallTables(t *testing.T) *Host {
	t.Helper()
	host := anyHost(t)
	host.Wipe()
	t.Cleanup(host.Wipe)
	t.Cleanup(func() { host.Unload(); host.Command("ipcrm", "--all=msg") })
	host.Configure("{max_records: 2048, max_objects: 2048}")
	return host
}

var queuesAsUser = action("queues-as-user", func(c *Call) error {
	if err := unix.Setuid(c.Int(0)); err != nil {
		return err
	}
	return actions[fillWithQueues](c)
})

func TestSharesHoldAcrossUsersLabelsAndReloads(t *testing.T) {
	host := hostWithSmallTables(t)
	shared := host.In(host.volumes("ext4")[0].dir).Dir("")
	host.LabelAlone("2:0:0:ccnr", shared)
	atMostHalf := func(host *Host, table string) {
		host.t.Helper()
		if entries, limit, _ := host.tableUse(table); entries > limit/2 || entries < limit/3 {
			host.t.Errorf("%d of %d %s are taken, want nearly half", entries, limit, table)
		}
	}

	host.Run("one label under many uids", func(_ *testing.T, host *Host) {
		for uid := 2000; uid < 2008; uid++ {
			host.As("3").DoOnce(queuesAsUser, uid).Fails(unix.ENOSPC)
		}
		atMostHalf(host, "objects")
		host.othersCarryOn(shared)
	})
	host.Run("one user under many labels", func(t *testing.T, host *Host) {
		var workers []*Worker // which need pipes to start
		for categories := range 5 {
			workers = append(workers, host.As(fmt.Sprint("3:0:", categories)).User("alice").Start())
		}
		for _, worker := range workers {
			must(t, unix.Prlimit(worker.PID, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
			worker.Do(fillWithPipes).Fails(unix.ENFILE)
		}
		atMostHalf(host, "records")
		host.As("1").User("bob").Create(shared + "/bob").Allowed()
	})
	host.Run("stored records stay charged when the maps are filled anew", func(t *testing.T, host *Host) {
		hog := host.As("1").User("alice")
		eventually(t, "the pipes to go", func() bool { entries, _, _ := host.tableUse("records"); return entries < 100 })
		events := host.Events()
		hog.Do(createMany, shared, 2048).Fails(unix.EDQUOT)
		held := host.wasRefusedRoom(events, "records")

		host.Unload()
		host.StartAgent()

		if _, _, now := host.tableUse("records"); now < held-8 { // less the worker's own
			t.Errorf("alice held %d records, and now holds %d", held, now)
		}
		hog.Shell(`for i in 1 2 3 4 5 6 7 8 9 10 11 12; do : >"$1/more$i"; done`, shared).Exits(2).Says("quota")
		host.othersCarryOn(shared)
		hog.Shell(`rm "$1"/1??`, shared).Succeeds()
		hog.Create(shared + "/another").Allowed()
		host.Macagent("label", "set", "-R", "1", shared).Succeeds()
		host.getsShareBack("records")
	})
}

func TestRootCannotTakeTheAgentsRoom(t *testing.T) {
	host := hostWithSmallTables(t)
	shared := host.Mount("tmpfs", "none", "")
	host.LabelAlone("2:0:0:ccnr", shared)

	host.System().Do(createMany, shared, 2048).Fails(unix.ENOSPC)

	host.RestartAgent()
	host.Macagent("status").Succeeds().Says("the table of records holds", "raise max_records")
	host.Shell(`cd "$1"; echo plan | cat >file; ln file link; mkdir dir; mv link dir; rm -r dir file`, host.Root).Succeeds()
}
