//go:build guest

package guest

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// askPolicy writes a question to a security module's file, and reads the answer from it.
var askPolicy = action("ask-policy", func(c *Call) error {
	return withOpen(c.Args[0], unix.O_RDWR, func(fd int) error {
		question := []byte(c.Args[1])
		answer := make([]byte, 256)
		_, writeErr := unix.Write(fd, question)
		size, readErr := unix.Read(fd, answer)
		return errors.Join(writeErr, readErr, errorOf(c.Write(answer[:max(size, 0)])))
	})
})

var opensToWrite = action("open-to-write", func(c *Call) error { return opening(unix.O_WRONLY)(c.Args[0]) })

// Debian's kernels run AppArmor, with no profile, unless they are told to run SELinux.
func TestAnotherSecurityModuleIsPartOfTheKernel(t *testing.T) {
	host := enforcingHost(t)
	beside := os.Getenv("MACAGENT_LSM")
	if beside != "" { // Its policy must really be in force: see test/lsm.
		host.System().Read("/dev/shm/withheld").Fails(unix.EACCES)
	}

	const apparmor = "/sys/kernel/security/apparmor"
	controls := []string{apparmor + "/.load", apparmor + "/policy/.load"}
	if beside == "selinux" {
		controls = []string{"/sys/fs/selinux/enforce", "/sys/fs/selinux/load"}
		host.As("2").Do(askPolicy, "/sys/fs/selinux/context", "u:r:user_t:s1").Prints("u:r:user_t:s1\x00")
	} else {
		const readFile = "label\x00unconfined\x00\x02/etc/passwd"
		host.As("2").Do(askPolicy, apparmor+"/.access", readFile).Allowed().Says("allow")
	}
	for _, control := range controls {
		host.As("0").Do(opensToWrite, control).Denied("integrity")
		host.System().Do(opensToWrite, control).Allowed()
	}
}

// SELinux reads the layer's attributes in the task that first looks a name up.
func TestLookingUpAHigherFileOnAnOverlayIsNoDenial(t *testing.T) {
	host := enforcingHost(t)
	o := host.newOverlay(volume{dir: host.Root}, "", "file")
	host.LabelAlone("1", o.lower+"/file")
	marker := host.File("1")
	events := host.Events()

	host.As("0:63").User("alice").Do(opensAsPath, o.merged+"/file").Allowed()

	host.As("0").Read(marker).Denied("level")
	if first := events.Wait("a denial", Event.IsDenial); first.File.Path != marker {
		t.Errorf("the look-up was denied: %s", first.Line)
	}
	host.As("0").Do(getAttribute, o.merged+"/file", "security.selinux").Denied("level")
	host.isSecret(o.merged + "/file")
}

var opensAsPath = action("open-as-path", func(c *Call) error { return opening(unix.O_PATH)(c.Args[0]) })
