package login

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// executors are the programs and PAM services that do a session's work by
// starting a program, which is when a label takes effect. A file server, say,
// opens a session and then does the work itself, at its own label.
var executors = []string{
	"login", "remote", "su", "su-l", "runuser", "runuser-l", "sudo", "pkexec", "doas",
	"cron", "crond", "atd", "systemd", "systemd-executor",
	"gdm-session-worker", "lightdm", "sddm-helper", "xdm", "lxdm-binary", "slim", "wdm", "nodm", "greetd",
	"fcron", "xrdp-sesman", "xrdp-sesexec", "cockpit-session",
}

// clientProgram returns the file name of the program that started this helper.
func clientProgram() string {
	path, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", os.Getppid())) // the service's name is left to go by
	return strings.TrimSuffix(filepath.Base(path), " (deleted)")
}

// ssh goes by the program too, since PAMServiceName gives sshd any name.
func (r Request) ssh() bool {
	return r.Service == serviceSSH || r.Program == "sshd" || r.Program == "sshd-session"
}

func (r Request) executes() bool {
	return r.Executes || r.ssh() || slices.Contains(executors, r.Program) || slices.Contains(executors, r.Service)
}

// interactive reports whether a person is there to be asked. Other services
// answer any question with the user's name or password.
func (r Request) interactive() bool {
	return r.Service == serviceConsole || r.ssh() || r.Terminal && (r.Service == "su" || r.Service == "su-l")
}
