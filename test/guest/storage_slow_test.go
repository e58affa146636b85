//go:build guest && slow

package guest

import (
	"os"
	"testing"
)

func TestLongRandomHistoriesMatchAPerObjectModel(t *testing.T) {
	host := enforcingHost(t)
	for seed, v := range host.volumes("ext4", "xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(_ *testing.T, host *Host) {
			// A load is slow, and the power cuts read the database back on every filesystem.
			history{volume: v, seed: 100 + uint64(seed), steps: 400, restarts: true, reloads: v.fsType == "xfs"}.play(host)
		})
	}
}

func TestALabelReaches2000DirectoriesDownOnOtherFilesystems(t *testing.T) {
	host := enforcingHost(t)
	for _, v := range host.volumes("xfs", "btrfs", "tmpfs") {
		host.Run(v.fsType, func(_ *testing.T, host *Host) { reachesTheDepths(host, v) })
	}
}

func TestTmpfsLabelsOutlastAnUnload(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("tmpfs")[0]
	file, tree, cleared := host.In(v.dir).File("1"), host.In(v.dir).Dir("1", "file"), host.In(v.dir).File("1")

	host.Unload()
	host.System().Read(file).Allowed()
	host.StartAgent()
	host.isSecret(file, tree+"/file", cleared)

	host.LabelAlone("0", cleared)
	host.RestartAgent()
	host.As("0").Read(cleared).Allowed()
}

// A link made with no programs loaded is like one whose records a crash has lost.
func TestAFileWhoseNamesDisagreeCannotBeWritten(t *testing.T) {
	host := enforcingHost(t)
	v := host.volumes("ext4")[0]
	low, shared := host.In(v.dir).Dir("1", "file"), host.In(v.dir).Dir("")
	host.LabelAlone("2:0:0:ccnr", shared)
	host.Unload()
	high := host.mkdir(shared+"/risen") + "/link"
	must(t, os.Link(low+"/file", high))
	host.StartAgent()

	host.As("2").Read(high).Allowed()
	host.As("2").Write(high).Refused()
	host.LabelAlone("2", shared+"/risen")
	host.As("2").Write(high).Refused()
	if _, listed := host.UncertainLabels(shared)[high]; !listed {
		t.Error("--uncertain does not list it")
	}

	host.LabelAlone("2", high)
	v.forget(host)
	host.As("1").Read(low + "/file").Refused()
	host.As("2").Write(high).Allowed()
}
