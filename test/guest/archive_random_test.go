//go:build guest

package guest

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/creack/pty"

	"macagent/internal/labels"
)

// Random labels put many objects above their directories, at every depth, which
// is where an extraction has to hold them back and reorder its work.
func TestArchiveRestoresRandomLabels(t *testing.T) {
	host := enforcingHost(t)
	random := rand.New(rand.NewPCG(14, 0))
	top := host.Dir("")
	dirs, files := []string{top}, []string{host.WriteFile(top+"/first", contents)}
	policy := []string{"paths:"}
	for i := range sized(150, 6000) {
		path := fmt.Sprintf("%s/%d", dirs[random.IntN(len(dirs))], i)
		kind := random.IntN(8)
		switch kind {
		case 0, 1:
			dirs = append(dirs, host.mkdir(path))
		case 2:
			must(t, os.Symlink("somewhere", path))
		case 3:
			must(t, os.Link(files[random.IntN(len(files))], path))
			continue
		default:
			files = append(files, host.WriteFile(path, path))
		}
		label := labels.Label{Integrity: []labels.Integrity{0, 0, 3, 63}[random.IntN(4)], Flags: labels.Flags(random.IntN(16) & random.IntN(16))}
		label.Level, label.Categories = uint8(random.IntN(3)), labels.Categories(random.IntN(4))
		policy = append(policy, fmt.Sprintf(`- {path: %s, label: "%s"}`, path, label.For(kind < 2)))
	}
	host.Macagent("apply", host.WriteFile(host.Path("policy"), strings.Join(policy, "\n"))).Succeeds()
	want, file := host.picture(top), host.Path("tar")
	host.quietly("archive", "create", file, "-C", top, ".")

	for i, name := range []string{"ext4", "xfs", "btrfs"}[:sized(1, 3)] {
		to := host.mkdir(host.Mount(name, host.Format(name, i), "") + "/copy")
		host.quietly("archive", "extract", file, "--to", to)
		host.looksLike(to, want)
	}

	cmd := host.System().Cmd(agentPath, "archive", "extract", file, "--to", host.Dir(""))
	terminal, err := pty.Start(cmd)
	must(t, err)
	defer terminal.Close()
	shown, _ := io.ReadAll(terminal) // it ends with EIO
	must(t, cmd.Wait())
	if bar := fmt.Sprintf("=] %d objects", sized(150, 6000)+2); !strings.Contains(string(shown), bar) {
		t.Errorf("a terminal showed %q, want %q", shown, bar)
	}
}
