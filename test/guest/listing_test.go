//go:build guest

package guest

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

func TestLsAlignsLabelsAndShowsNoMoreThanStat(t *testing.T) {
	host := policyHost(t)
	host.applyPolicy(exampleNamesPolicy).Succeeds()
	dir := host.Dir("", ".hidden", "open", "план", "a\nb")
	for _, name := range []string{"open", "план", "a\nb"} {
		must(t, os.Chtimes(dir+"/"+name, time.Time{}, time.Unix(86400, 0)))
	}
	host.SetLabel("2:0:0x3", dir+"/план")

	host.As("2:0:0x3").Macagent("ls", dir).Prints(`-rwxrwxrwx  1  root  root  Не секретно:Low:0x0          9  1970-01-02 00:00  "a\nb"
-rwxrwxrwx  1  root  root  Не секретно:Low:0x0          9  1970-01-02 00:00  open
-rwxrwxrwx  1  root  root  Секретно:Low:Танки,Самолёты  9  1970-01-02 00:00  план
`)
	host.Macagent("ls", "-n", dir).Says("?           ?  ?     ?     2:0:0x3  ?  ?                 план\n")
	host.As("1").Macagent("ls", "-an", dir).Says(".hidden", "?           ?  ?     ?     ?        ?  ?                 план\n")
	host.As("1").Macagent("ls", "--json", dir).Says(`{"path":"`+dir+`/план"}`, `/open","label":"0:0:0x0"`, `"size":9`)
	host.As("1").Macagent("ls", dir+"/план").Exits(1).Says("permission denied").Reported("level")
}

func TestAgentRevealsNothingBehindAClosedDirectory(t *testing.T) {
	host := enforcingHost(t)
	secret, private := host.Dir("2", "plan"), host.Dir("", "diary")
	host.SetLabel("0", secret+"/plan")
	must(t, os.Chmod(private, 0o750))
	must(t, os.Chown(private, 0, 1001))

	for _, command := range [][]string{{"label", "get"}, {"ls"}, {"explain", "--as", "2", "read"}} {
		for dir, outsider := range map[string]Subject{secret: host.As("1"), private: host.As("0").Priv("chmac").User("alice")} {
			// That a name is missing is not told either.
			outsider.Macagent(append(command, dir+"/missing")...).Exits(1).Says("permission denied")
		}
		host.As("2").Macagent(append(command, secret+"/plan")...).Succeeds()
		host.As("0").User("bob").Macagent(append(command, private+"/diary")...).Succeeds()
	}
	listing := host.As("1").User("alice").Macagent("label", "get", "-R", host.Root).Exits(1)
	if all := listing.Output + listing.Stderr; strings.Contains(all, "plan") || strings.Contains(all, "diary") {
		t.Errorf("names got out:\n%s", all)
	}
	pid1 := host.Mount("proc", "proc", "hidepid=invisible") + "/1"
	host.As("0").User("alice").Macagent("ls", "-d", pid1).Exits(1).Says("no such file")
	host.As("0").Macagent("ls", "-d", pid1).Succeeds()
	host.As("1").Macagent("ls", stateDir).Exits(1).Says("permission denied")
	host.As("0:63").Macagent("ls", stateDir).Succeeds()

	host.As("0").Priv("chmac").User("alice").Macagent("label", "set", "-R", "3", private).Exits(1).Says("permission denied")
	host.HasLabel("0:0:0x0", private+"/diary")
	host.As("0").Priv("chmac").User("bob").Macagent("label", "set", "-R", "3", private).Succeeds()
}

func TestPathsAreTheCallers(t *testing.T) {
	host := enforcingHost(t)
	jail := host.Dir("", "srv/file")
	must(t, os.Symlink("/srv/file", jail+"/link"))
	host.SetLabel("1", jail+"/srv/file")

	host.Command("unshare", "--mount", "sh", "-ec", `
		cd "$1"; mkdir run usr; mount --rbind /run run; mount --rbind /usr usr
		chroot . "$0" label get -n /../../link`, agentPath, jail).Prints("1:0:0x0\t/../../link\n")

	// The working directory serves even after it has been closed to the caller.
	host.Shell(`cd "$1/srv"; macagent label set -R 2 .; macagent label get -n file`, jail).Prints("2:0:0x0\tfile\n")
}

func TestLabelFollowsALinkUnlessToldNotToOrPlanted(t *testing.T) {
	host := enforcingHost(t)
	dir, link, shared := host.Dir("", "file"), host.Path("link"), host.Dir("")
	must(t, os.Symlink(dir, link))

	host.Macagent("label", "set", "-R", "1", link).Succeeds().Says("only the link")
	host.Macagent("label", "get", "-Pn", link).Prints("1:0:0x0\t" + link + "\n")
	host.HasLabel("0:0:0x0", link)
	host.SetLabel("2", link)
	host.HasLabel("2:0:0x0", dir)

	must(t, os.Chmod(shared, os.ModeSticky|0o777))
	host.As("0").User("alice").Command("ln", "-s", dir, shared+"/report").Succeeds()
	host.Macagent("label", "clear", shared+"/report").Exits(1).Says("another user's link")
	host.HasLabel("2:0:0x0", dir)
}

func TestRecursiveLabellingShowsProgressOnlyOnATerminal(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("", "a", "b/c")
	if stderr := host.Macagent("label", "set", "-R", "1", dir).Succeeds().Stderr; stderr != "" {
		t.Errorf("a pipe got %q", stderr)
	}
	cmd := host.System().Cmd(agentPath, "label", "set", "-R", "2", dir)
	terminal, err := pty.Start(cmd)
	must(t, err)
	defer terminal.Close()
	shown, _ := io.ReadAll(terminal) // Ends with EIO when the command has gone.
	if must(t, cmd.Wait()); !strings.Contains(string(shown), "==========] 4 objects") {
		t.Errorf("the terminal got %q", shown)
	}
}

func TestPsShowsWhatTheCallerMayRead(t *testing.T) {
	host := policyHost(t)
	host.applyPolicy(exampleNamesPolicy).Succeeds()
	low, high := host.As("1").Start(), host.As("2:0:0x3").Priv("readsearch").User("alice").Start()
	seenBy := func(s Subject) map[int]string {
		seen := map[int]string{}
		for line := range strings.Lines(s.Macagent("ps", "--json").Succeeds().Output) {
			var p struct {
				PID, UID   int
				Label      string
				Privileges []string
			}
			must(t, json.Unmarshal([]byte(line), &p))
			seen[p.PID] = fmt.Sprint(p.UID, " ", p.Label, " ", p.Privileges)
		}
		return seen
	}

	for _, s := range []Subject{host.System(), host.As("0").Priv("sig"), host.As("3:0:0x3")} {
		if seen := seenBy(s); seen[low.PID] != "0 1:0:0x0 []" || seen[high.PID] != "1000 2:0:0x3 [readsearch]" {
			t.Errorf("%v sees %q and %q", s, seen[low.PID], seen[high.PID])
		}
	}
	if seen := seenBy(host.As("2:0:0x1")); seen[low.PID] == "" || seen[high.PID] != "" {
		t.Errorf("the tank team sees %q and %q", seen[low.PID], seen[high.PID])
	}
	host.As("1").Macagent("ps", strconv.Itoa(high.PID)).Exits(1).Says("no process")

	table := host.Macagent("ps", strconv.Itoa(low.PID), strconv.Itoa(high.PID)).Succeeds().Says(
		"USER   LABEL                        PRIVILEGES  COMMAND\n",
		"root   ДСП:Low:0x0                  -           /",
		"alice  Секретно:Low:Танки,Самолёты  readsearch  /").Output
	if strings.Count(table, "\n") != 3 {
		t.Errorf("got\n%s", table)
	}
}

func TestExplainAgreesWithTheKernelBeyondPlainLabels(t *testing.T) {
	host := enforcingHost(t)
	link, closed := host.Path("link"), host.Dir("2:0:0x1", "plan")
	must(t, os.Symlink(host.File(""), link))
	host.Macagent("label", "set", "-P", "2", link).Succeeds()
	sealed := host.Format("ext4", 0)

	for _, c := range []struct{ path, refused, entitled, says string }{
		{link, "1", "2", "denied by level: follow " + link + "\n"},
		{closed + "/../" + filepath.Base(link), "2", "2:0:0x1", "denied by categories: search " + closed + "\n"},
		{sealed, "0:31", "0:63", "reading it counts as a write"},
	} {
		host.Macagent("explain", "--as", c.refused, "read", c.path).Exits(1).Says(c.says)
		host.As(c.refused).Command("head", "-c1", c.path).Refused()
		host.Macagent("explain", "--as", c.entitled, "read", c.path).Succeeds()
		host.As(c.entitled).Command("head", "-c1", c.path).Succeeds()
	}
}
