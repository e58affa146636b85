//go:build guest

package guest

import (
	_ "embed"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"
)

// Go can neither fork nor vfork without an exec, so this part is C, compiled in the guest.
//
//go:embed testdata/inherit.c
var inheritSource string

func TestDescendantsHaveTheWholeLabel(t *testing.T) {
	host := enforcingHost(t)
	const label = "2:5:0x8000000000000001"
	inherit := host.Path("inherit")
	host.Command("cc", "-o", inherit, host.WriteFile(inherit+".c", inheritSource)).Succeeds()
	must(t, unix.Chmod(inherit, 0o4755))
	t.Setenv("OWN", host.File(label))
	t.Setenv("OTHER", host.File(""))

	for _, how := range []string{
		"fork", "vfork", "thread", "exec-from-thread", "double-fork", "setuid", "setuid-file", "user-namespace",
	} {
		host.Run(how, func(_ *testing.T, host *Host) {
			subject := host.As(label).Priv("sig")
			if how == "setuid-file" {
				subject = subject.User("alice")
			}
			// The pipe to cat stays open until the last descendant has gone.
			subject.Shell(`"$@" | cat`, inherit, how, agentPath, "id", "-n").
				Prints("allowed\nrefused\n" + label + "\nsig\n").Reported("level")
		})
	}
}

// withTmpfile makes an unnamed file in a directory and runs a command with it as descriptor 3.
var withTmpfile = action("with-tmpfile", func(c *Call) error {
	file, err := os.OpenFile(c.Args[0], unix.O_TMPFILE|os.O_RDWR, 0o666)
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := io.WriteString(file, contents); err != nil {
		return err
	}
	cmd := exec.Command(c.Args[1], c.Args[2:]...)
	cmd.ExtraFiles = []*os.File{file}
	output, err := cmd.CombinedOutput()
	fmt.Fprintf(c, "%s", output)
	return err
})

var writeInherited = action("write-inherited", func(c *Call) error {
	_, err := unix.Write(c.FD(0), []byte("x"))
	return err
})

func TestNewObjectsHaveTheCreatorsClassificationAndNoIntegrity(t *testing.T) {
	host := enforcingHost(t)
	ext4 := host.In(host.Mount("ext4", host.Format("ext4", 0), ""))

	for name, dir := range map[string]string{
		"tmpfs":      host.Dir("2:63:0x1"),
		"tmpfs-ccnr": host.Dir("3:1:0x3:ccnr"),
		"ext4":       ext4.Dir("2:63:0x1"),
		"ext4-ccnr":  ext4.Dir("3:1:0x3:ccnr"),
	} {
		host.Run(name, func(_ *testing.T, host *Host) {
			creator := host.As("2:63:0x1").Priv("setmac")
			creator.Create(dir + "/file").Allowed()
			creator.Do(makeDir, dir+"/dir").Allowed()
			creator.Create(dir + "/dir/file").Allowed()
			creator.Do(makeSymlink, dir+"/symlink").Allowed()
			creator.Do(makeFIFO, dir+"/fifo").Allowed()
			creator.Do(withTmpfile, dir, "ln", "-L", "/proc/self/fd/3", dir+"/tmpfile").Allowed()

			want := ""
			for _, name := range []string{"dir", "dir/file", "fifo", "file", "symlink", "tmpfile"} {
				want += "2:0:0x1\t" + dir + "/" + name + "\n"
			}
			host.Shell(`macagent label get -R -n "$1" | grep -F "$1/" | LC_ALL=C sort`, dir).Prints(want)
			host.As("2:0:0x1").Write(dir + "/file").Allowed()
			host.As("2:0:0x2").Read(dir + "/file").Denied("categories")
		})
	}
}

func TestAnUnnamedFileIsLabelledBeforeItIsLinked(t *testing.T) {
	host := enforcingHost(t)
	dir := host.Dir("3:1:0x3:ccnr")
	passTo := func(label string, action Action) *Outcome {
		return host.As("2:63:0x1").Priv("setmac").
			Do(withTmpfile, dir, agentPath, "exec", "--label", label, "--", self, "action", action)
	}

	passTo("2:0:0x1", readInherited).Prints(contents)
	passTo("2:0:0x1", writeInherited).Allowed()
	events := host.Events()
	passTo("2:0:0x2", readInherited).Says("permission denied")
	events.Wait("the read of the unnamed file", func(e Event) bool {
		return e.Macagent.Subject == "2:0:0x2" && e.Macagent.Object == "2:0:0x1" && e.Macagent.Rule == "categories"
	})
}
