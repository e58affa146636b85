//go:build guest && slow

package guest

import "testing"

func TestLongRandomHistoriesMatchAPerObjectModel(t *testing.T) {
	host := enforcingHost(t)
	for seed, fsType := range []string{"ext4", "xfs", "btrfs", "tmpfs"} {
		host.Run(fsType, func(_ *testing.T, host *Host) {
			history{fsType: fsType, seed: 100 + uint64(seed), steps: 500, restarts: true, reloads: fsType != "tmpfs"}.play(host)
		})
	}
}
