// Package login decides the label of a PAM session and prepares its home and
// /tmp. It runs as a child of the login program, started by pam_macagent.so,
// which carries out the instructions that it prints.
package login

import (
	"fmt"
	"strconv"
	"strings"

	"macagent/internal/abi"
)

// labelVariable holds the label that a user or a unit asks for.
const labelVariable = abi.LabelVariable

// The PAM services that are treated specially.
const (
	serviceUnit        = "macagent-service"
	serviceUserManager = "systemd-user"
	serviceConsole     = "login"
	serviceSSH         = "sshd"
)

// User is the account that a session is for.
type User struct {
	Name, Home string
	UID, GID   uint32
}

// Request is what the PAM module knows of a session.
type Request struct {
	Service  string
	Program  string // the file name of the PAM client
	Executes bool   // the module's arguments say that the client starts programs
	User     User
	Terminal bool   // the login program's input is one
	Label    string // as asked for; empty for the default

	// For sshd.
	AuthInfo     string // the keys that were used
	Connection   string
	Host         string
	InternalSFTP bool // it serves every session itself

	// For a systemd service.
	Privileges  string
	RuntimeDirs []string
}

// ReadRequest reads the environment that the PAM module sets.
func ReadRequest(getenv func(string) string) (Request, error) {
	r := Request{
		Service:     getenv("PAM_SERVICE"),
		Program:     clientProgram(),
		Executes:    getenv("PAM_EXECUTES") != "",
		Connection:  getenv("SSH_CONNECTION"),
		Host:        getenv("PAM_RHOST"),
		User:        User{Name: getenv("PAM_USER"), Home: getenv("PAM_HOME")},
		Terminal:    getenv("PAM_TERMINAL") != "",
		Label:       strings.TrimSpace(getenv(labelVariable)),
		AuthInfo:    getenv("SSH_AUTH_INFO_0"),
		Privileges:  getenv(abi.PrivilegesVariable),
		RuntimeDirs: strings.FieldsFunc(getenv("RUNTIME_DIRECTORY"), func(c rune) bool { return c == ':' }),
	}
	for name, id := range map[string]*uint32{"PAM_UID": &r.User.UID, "PAM_GID": &r.User.GID} {
		n, err := strconv.ParseUint(getenv(name), 10, 32)
		if err != nil {
			return r, fmt.Errorf("%s is %q, not a number: this command is for pam_macagent.so", name, getenv(name))
		}
		*id = uint32(n)
	}
	return r, nil
}
