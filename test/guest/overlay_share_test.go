//go:build guest && slow

package guest

import (
	"strconv"
	"strings"
	"testing"
)

func TestOneUserCannotFillATableWithOverlays(t *testing.T) {
	host := hostWithSmallTables(t)
	layers := []string{host.Dir("", "file"), host.Dir("")}
	const mountMany = `n=0
		while [ $n -lt 2048 ] && busybox mount -t overlay -o "lowerdir=$0:$1" overlay "$2"; do
			n=$((n + 1))
		done
		echo $n`
	before, _, _ := host.tableUse("objects")
	host.Command("modprobe", "overlay").Succeeds()

	outcome := host.Command("setpriv", "--reuid=1000", "--regid=1000", "--clear-groups",
		"unshare", "-Urm", "sh", "-c", mountMany, layers[0], layers[1], host.Dir("")).Succeeds().Says("No space left")

	if mounted, err := strconv.Atoi(strings.TrimSpace(outcome.Output)); err != nil || mounted == 0 || mounted > 2048/3 {
		t.Errorf("alice mounted %q overlays", outcome.Output)
	}
	eventually(t, "the room to be given back", func() bool {
		entries, _, _ := host.tableUse("objects")
		return entries <= before
	})
}
