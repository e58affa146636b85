//go:build guest

package guest

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// reportGroup is a line of "report --json".
type reportGroup struct {
	Program, Target, Subject, Verdict, Probe string
	HostPath                                 string `json:"host_path"`
	OnTheWay                                 bool   `json:"on_the_way"`
	Expected                                 bool
	Count                                    int
	Fixes                                    []reportFix
}

type reportFix struct {
	Change, Label, Command, Section, Entry string
	Declassifies                           bool
}

func reportGroups(host *Host, flags ...string) (groups []reportGroup) {
	host.t.Helper()
	for line := range strings.Lines(host.Macagent(append([]string{"report", "--json"}, flags...)...).Succeeds().Output) {
		groups = append(groups, reportGroup{})
		must(host.t, json.Unmarshal([]byte(line), &groups[len(groups)-1]))
	}
	return groups
}

func TestReportLeavesTheSystemAlone(t *testing.T) {
	host := enforcingHost(t)
	const label = "7:0:0x0"
	must(t, os.MkdirAll("/dev/shm", 0o1777))
	for _, path := range []string{"/run/new", "/dev/shm/new", "/etc/.pwd.lock", "/new"} {
		host.As(label).Create(path).Denied("level")
	}
	own := host.File(label)
	event := host.As(label).Command("chattr", "-v", "5", own).Reported("level")
	if parseAudit(t, event.Line).Macagent.ObjectType != "kernel" || !strings.Contains(event.Line, "on the kernel through "+own) {
		t.Errorf("chattr -v gives %s", event.Line)
	}
	groups := reportGroups(host, "--label", label)
	if len(groups) < 5 || slices.ContainsFunc(groups, func(g reportGroup) bool {
		return len(g.Fixes) > 0 || !g.Expected || g.Target != own && !strings.Contains(g.Verdict, "the whole host uses")
	}) {
		t.Errorf("got %+v", groups)
	}
}

func TestReportNamesTheHostsPath(t *testing.T) {
	host := enforcingHost(t)
	checkHostsPath(host.In(host.Mount("ext4", host.Format("ext4", 0), "")))
}

// checkHostsPath has a process meet a file under another name, which on the host is a decoy's.
func checkHostsPath(host *Host) {
	t := host.t
	volume, inside := host.Dir("0"), host.Dir("0")
	actual, decoy := host.WriteFile(volume+"/plan", "real"), host.WriteFile(inside+"/plan", "decoy")
	host.SetLabel("2", actual, decoy)
	contained := func() *Outcome {
		return host.Command("unshare", "-m", "sh", "-ec", `mount --bind "$1" "$2"; macagent exec --label 1 -- cat "$2/plan"`, "sh", volume, inside)
	}
	contained().Denied("level")
	groups := reportGroups(host, "--path", inside)
	if len(groups) != 1 || groups[0].HostPath != actual || len(groups[0].Fixes) != 2 || !groups[0].Fixes[1].Declassifies {
		t.Fatalf("got %+v", groups)
	}
	fix := groups[0].Fixes[1]
	host.Macagent("apply", host.WriteFile(host.Path("policy"), fix.Section+":\n  "+fix.Entry+"\n")).Succeeds()
	contained().Prints("real")
	host.As("1").Read(decoy).Denied("level")
}

func TestReportFoldsProbesAndDirectories(t *testing.T) {
	host := enforcingHost(t)
	const label = "6:0:0x1"
	plan := filepath.Join(host.Dir(label, "plan"), "plan")
	running := host.As(label).Start()
	host.Macagent("mode", "permissive").Succeeds()
	defer host.Macagent("mode", "enforce")
	// busybox's own ps is no known program.
	host.Shell(`cp /usr/bin/cat /usr/local/bin/ps`).Succeeds()
	defer os.Remove("/usr/local/bin/ps")
	host.As("0").Command("/usr/local/bin/ps", filepath.Join("/proc", strconv.Itoa(running.PID), "cmdline")).Reported("level")
	log := host.Events()
	host.As("0").Command("cat", plan).Succeeds()
	log.Wait("the read", func(e Event) bool { return e.File.Path == plan })

	all := reportGroups(host, "--label", label)
	groups := slices.DeleteFunc(slices.Clone(all), func(g reportGroup) bool { return g.Probe != "" || g.OnTheWay })
	if len(all) != 4 || len(groups) != 1 || groups[0].Target != plan || len(groups[0].Fixes) != 1 {
		t.Errorf("got %+v", all)
	}
	text := host.Macagent("report", "--label", label).Succeeds().Says("known, harmless probes (listings of processes)").Output
	if strings.Count(text, "The labels are doing their job") != 1 {
		t.Errorf("got %s", text)
	}
	host.Macagent("report", "--label", label, "--all").Succeeds().Says("/proc/PID/cmdline")
}

func TestReportPageIsLabelledLikeItsEvents(t *testing.T) {
	host := enforcingHost(t)
	page, plan, tool := host.Path("page"), host.File("2:0:0x1"), host.File("0:63")
	write := func(s Subject, path string) *Outcome {
		return s.Macagent("report", "--path", host.Root, "--html", path)
	}

	host.As("0").Write(tool).Denied("integrity")
	write(host.System(), page).Succeeds()
	host.HasLabel("0:63:0x0:ssi", page)
	host.System().Read(page).Allowed().Says(tool)
	host.As("0").Read(page).Denied("integrity")

	host.As("1:0:0x2").Read(plan).Denied("level")
	for range 2 {
		write(host.System(), page).Succeeds().Says("wrote")
	}
	host.As("2:0:0x3").Read(page).Allowed().Says(plan, "</html>")
	host.As("2:0:0x1").Read(page).Denied("categories")
	host.System().Read(page).Denied("level")

	write(host.System(), plan).Exits(1).Says("no earlier page")
	host.As("2:0:0x1").Read(plan).Prints(contents)

	own := filepath.Join(host.Dir("1:0:0x2"), "page")
	write(host.As("1:0:0x2"), own).Succeeds()
	host.As("1:0:0x2").Read(own).Allowed().Says("only what one user at one label may see")
	host.As("1").Read(own).Denied("categories")
}

var deduplicate = action("deduplicate", func(c *Call) error {
	return withOpen(c.Args[0], unix.O_RDONLY, func(source int) error {
		return withOpen(c.Args[1], unix.O_RDWR, func(target int) error {
			request := unix.FileDedupeRange{Src_length: 1 << 16, Info: []unix.FileDedupeRangeInfo{{Dest_fd: int64(target)}}}
			if err := unix.IoctlFileDedupeRange(source, &request); err != nil || request.Info[0].Bytes_deduped > 0 {
				return err
			}
			return unix.EINVAL
		})
	})
})

func TestDeduplicationLogsNoDenial(t *testing.T) {
	host := enforcingHost(t)
	disk := host.In(host.Mount("btrfs", host.Format("btrfs", 0), ""))
	text := strings.Repeat("x", 1<<16)
	source, target := disk.WriteFile(disk.Path("a"), text), disk.WriteFile(disk.Path("b"), text)
	log := host.Events()
	host.As("0").Do(deduplicate, source, target).Allowed()
	// The capability is still refused, and reported, where it gives power.
	host.As("0").Command("hostname", "other").Denied("integrity")
	if slices.ContainsFunc(log.All(), func(e Event) bool { return e.IsDenial() && e.Process.Name != "hostname" }) {
		t.Errorf("got %s", log)
	}
}
