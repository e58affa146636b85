//go:build guest

package guest

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"macagent/docs"
)

// recipes returns the shell blocks under each heading of a page.
func recipes(page string) map[string][]string {
	blocks := map[string][]string{}
	for _, section := range strings.Split(page, "\n## ")[1:] {
		heading, _, _ := strings.Cut(section, "\n")
		for _, rest := range strings.Split(section, "```sh\n")[1:] {
			block, _, _ := strings.Cut(rest, "```")
			blocks[heading] = append(blocks[heading], block)
		}
	}
	return blocks
}

func TestRecipesOfTheManual(t *testing.T) {
	host := enforcingHost(t)
	page := recipes(docs.Backup)
	next := func(heading string) string {
		t.Helper()
		if len(page[heading]) == 0 {
			t.Fatalf("the page has no more commands under %q", heading)
		}
		block := page[heading][0]
		page[heading] = page[heading][1:]
		return block
	}
	run := func(block string) *Outcome { t.Helper(); return host.Shell(block).Succeeds() }
	host.mkdir("/backup")
	must(t, unix.Mount(host.Format("ext4", 0), "/backup", "ext4", 0, ""))
	defer unix.Unmount("/backup", unix.MNT_DETACH) //nolint:errcheck // nothing else uses it
	run(`mkdir -p /srv/public /srv/data/tanks /srv/data/aircraft; cd /srv/data
		for f in readme key tanks/plan tanks/top tanks/report.txt aircraft/plan aircraft/old; do echo "$f" >$f; done
		macagent label set -R 2:0:0x1 tanks; macagent label set -R 2:0:0x2 aircraft
		macagent label set 0:High:0:ssi key; macagent label set 3:0:0x1 tanks/top`)
	tanks, aircraft := host.As("2:0:0x1"), host.As("2:0:0x2")
	const plan = "/srv/data/tanks/plan"

	run(next("A full backup"))
	tanks.Command("rm", plan).Succeeds()
	run(next("A full backup"))
	tanks.Read(plan).Prints("tanks/plan\n")

	run(next("Repeated backups with rsync"))
	backUp := next("Repeated backups with rsync")
	run(backUp)
	tanks.Write(plan).Allowed()
	aircraft.Command("rm", "/srv/data/aircraft/old").Succeeds()
	run(backUp)
	host.As(topLabel).List("/backup/mirror/data/aircraft").Prints("plan\n")
	tanks.Read("/backup/mirror/data/tanks/plan").Denied("level")

	want := host.picture("/srv/data/tanks")
	tanks.Command("rm", plan).Succeeds()
	run(next("Restoring part of an rsync backup")).Says("skipped 2 missing paths")
	run(next("Restoring part of an rsync backup"))
	if got := host.picture("/srv/data/tanks"); got != want {
		t.Errorf("restored:\n%s\nwant:\n%s", got, want)
	}
	aircraft.Read(plan).Denied("categories")
	tanks.Read(plan).Prints("tanks/plan\nmore\n")

	const moving = "Moving a declassified file out of its directory"
	host.SetLabel("0", "/srv/data/tanks/report.txt")
	tanks.Command("mv", "/srv/data/tanks/report.txt", "/srv/data/tanks/other").Denied("level")
	run(next(moving))
	run(next(moving))
	host.As("0").Read("/srv/public/report.txt").Prints("tanks/report.txt\n")

	events := host.Events()
	run(next("Deleting a classified tree"))
	run(next("Deleting a classified tree"))
	run(`test ! -e /srv/restored; test ! -e /backup/part.tar`)
	events.Wait("the last step", func(e Event) bool { return e.File.Path == "/backup/part.tar" && e.Macagent.Object == "0:0:0x0" })
	for _, e := range events.All() {
		if e.Event.Action == "label-changed" && e.Macagent.Object == "0:0:0x0" && strings.Contains(e.Line, `"recursive"`) {
			t.Errorf("a tree was declassified: %s", e.Line)
		}
	}
	for heading, left := range page {
		if len(left) > 0 {
			t.Errorf("commands under %q were not run", heading)
		}
	}
}
