package login

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"macagent/internal/accounts"
	"macagent/internal/login/sshd"
)

// sshdLimit covers sshd's own commands for finding keys, which may ask a directory.
const sshdLimit = time.Minute

// askSSHD completes a request with what sshd applies to the connection. The
// label is the configuration's, or else the answer to the question, or the key's.
func askSSHD(ctx context.Context, r *Request) error {
	ctx, cancel := context.WithTimeoutCause(ctx, sshdLimit, errors.New("it takes too long"))
	defer cancel()
	login := sshd.Login{
		User:       accounts.User{Name: r.User.Name, Home: r.User.Home, UID: r.User.UID, GID: r.User.GID},
		Connection: r.Connection, Host: r.Host, AuthInfo: r.AuthInfo,
	}
	config, err := sshd.ReadConfig(ctx, parentOf(os.Getppid()), login)
	if err != nil {
		return fmt.Errorf("cannot read sshd's configuration: %w", err)
	}
	r.InternalSFTP = config.ForcesInternalSFTP()
	if label := config.SetEnv(labelVariable); label != "" {
		if r.Label != "" && r.Label != label {
			return fmt.Errorf("sshd's configuration gives this connection the label %q; ask for no other", label)
		}
		r.Label = label
	} else if r.Label == "" {
		if r.Label, err = sshd.KeyVariable(ctx, config, login, labelVariable); err != nil {
			return fmt.Errorf("cannot tell the label of the ssh key: %w", err)
		}
	}
	return nil
}

// parentOf returns 0 for a process that has gone.
func parentOf(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\nPPid:\t")
	number, _, _ := strings.Cut(rest, "\n")
	parent, _ := strconv.Atoi(number)
	return parent
}
