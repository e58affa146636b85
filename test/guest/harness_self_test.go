//go:build guest

package guest

import (
	"os"
	"syscall"
	"testing"
)

var readInherited = action("read-inherited", func(c *Call) error {
	data := make([]byte, 64)
	n, err := syscall.Pread(c.FD(0), data, 0)
	if err == nil {
		_, err = c.Write(data[:n])
	}
	return err
})

func TestActionsCarryOutputErrnoAndDescriptors(t *testing.T) {
	host := anyHost(t)
	path := host.WriteFile(host.Path("\xff\n"), "\x00\xfe")
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()

	host.System().Read(path).Prints("\x00\xfe")
	host.System().Read(path + "-missing").Fails(syscall.ENOENT)
	host.System().With(file).Do(readInherited).Prints("\x00\xfe")
	host.Shell(`echo "$1" >&2; exit 3`, "two words").Exits(3).Says("two words")
}
