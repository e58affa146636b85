//go:build guest && slow

package guest

import "testing"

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
