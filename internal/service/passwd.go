package service

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"macagent/internal/accounts"
	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
)

const (
	passwdProgram = "/usr/bin/passwd"
	passwdLimit   = 10 * time.Minute
	// passwdPulse is how soon passwd stops reading the terminal after Ctrl-C.
	passwdPulse = 200 * time.Millisecond
)

var localeName = regexp.MustCompile(`^\w[\w.@-]{0,63}$`)

// passwd runs the host's passwd at the system label, as the caller's own user
// and on the caller's streams. The caller chooses nothing else: no argument, no
// environment, no root directory. passwd asks that user for the old password.
func (s *Service) passwd(ctx context.Context, c Caller, call *control.Call) error {
	var args api.Passwd
	if err := call.Args(&args); err != nil {
		return err
	}
	user, err := mayChangePassword(ctx, c)
	if err != nil {
		return err
	}
	streams, err := passwdStreams(call.Files)
	for _, stream := range streams {
		defer stream.Close()
	}
	if err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, passwdLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, passwdProgram)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = streams[0], streams[1], streams[2]
	cmd.Dir, cmd.Env = "/", []string{"PATH=/usr/sbin:/usr/bin"}
	if localeName.MatchString(args.Locale) {
		cmd.Env = append(cmd.Env, "LANG="+args.Locale)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: &syscall.Credential{Uid: user.UID, Gid: user.GID}}
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(unix.SIGTERM) }, 5*time.Second
	if err := cmd.Start(); err != nil {
		return cannot(err, "run %s", passwdProgram)
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // its state says how it ended
	}()
	for {
		select {
		case <-ended:
			status := cmd.ProcessState.ExitCode()
			if status < 0 {
				return fmt.Errorf("%s did not finish: %s", passwdProgram, cmd.ProcessState)
			}
			return call.Send(api.PasswdState{Status: &status})
		case <-time.After(passwdPulse):
			if errors.Join(call.Send(api.PasswdState{}), call.Flush()) != nil {
				cancel()
			}
		}
	}
}

// mayChangePassword lets a classified process change only an expired password,
// which sshd insists on before anything else. A password is unclassified.
func mayChangePassword(ctx context.Context, c Caller) (accounts.User, error) {
	if c.UID == 0 {
		return accounts.User{}, errors.New("root's password is changed with passwd at 0:High:0, since it asks root for no old one")
	}
	ctx, cancel := limitNameService(ctx)
	defer cancel()
	user, err := findByUID(ctx, c.UID)
	if err != nil || c.Classification == (labels.Classification{}) {
		return user, err
	}
	if expired, err := accounts.PasswordExpired(ctx, user); err != nil || expired {
		return user, err
	}
	return user, errors.New("a classified session cannot change a password. Log in at level 0 and run passwd; " +
		"if your clearance has no level 0, have the administrator run 'passwd --expire' for you, and log in again")
}

// passwdStreams refuses files, which passwd would use with its own label.
func passwdStreams(fds []int) (streams []*os.File, _ error) {
	if len(fds) != 3 {
		return nil, errors.New("bad request: passwd needs three streams")
	}
	for _, fd := range fds {
		var stat unix.Stat_t
		if err := unix.Fstat(fd, &stat); err != nil {
			return streams, err
		}
		_, notTerminal := unix.IoctlGetTermios(fd, unix.TCGETS)
		kind := stat.Mode & unix.S_IFMT
		isNull := kind == unix.S_IFCHR && stat.Rdev == unix.Mkdev(1, 3)
		if kind != unix.S_IFIFO && kind != unix.S_IFSOCK && !isNull && notTerminal != nil {
			return streams, errors.New("the input and output of passwd must be terminals or pipes here, not files")
		}
		own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return streams, err
		}
		streams = append(streams, os.NewFile(uintptr(own), "stream"))
	}
	return streams, nil
}
