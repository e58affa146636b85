// Package sshd works out what sshd applies to a connection. sshd tells PAM which
// key logged in, but not which line admitted it, and uses that line's options
// only when the session's label is already fixed. So its search is repeated here.
package sshd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"macagent/internal/accounts"
)

const defaultProgram = "/usr/sbin/sshd"

// Login is a connection that sshd has authenticated.
type Login struct {
	User accounts.User
	// Connection is the client's address and port, and then the server's.
	Connection string
	// Host is the client's name, or its address if sshd looks up none.
	Host string
	// AuthInfo has a line for each method that the client passed.
	AuthInfo string
}

func (l Login) address() string {
	address, _, _ := strings.Cut(l.Connection, " ")
	return address
}

// Config is sshd's configuration for one connection, by lower-case keyword.
type Config map[string][]string

// value returns "" for a keyword that is not set.
func (c Config) value(keyword string) string {
	if len(c[keyword]) == 0 || strings.EqualFold(c[keyword][0], "none") {
		return ""
	}
	return c[keyword][0]
}

// ReadConfig has sshd itself apply its Include and Match lines. listener is the
// pid of the daemon, whose command line may name another file.
func ReadConfig(ctx context.Context, listener int, l Login) (Config, error) {
	ends := strings.Fields(l.Connection)
	if len(ends) != 4 || strings.Contains(l.User.Name+l.Host, ",") {
		return nil, fmt.Errorf("sshd describes the connection as %q from %q", l.Connection, l.Host)
	}
	title, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", listener)) // there is no listener under inetd
	program, args := parseTitle(string(title))
	args = append(args, "-C", fmt.Sprintf("user=%s,host=%s,addr=%s,laddr=%s,lport=%s", l.User.Name, cmp.Or(l.Host, ends[0]), ends[0], ends[2], ends[3]))
	var out []byte
	var err error
	// -G, which need not load the host keys, came with OpenSSH 9.3.
	for _, dump := range []string{"-G", "-T"} {
		if out, err = exec.CommandContext(ctx, program, append(args, dump)...).Output(); err == nil {
			return parseConfig(string(out)), nil
		}
	}
	// What it says of its files is for the administrator, who can ask it.
	return nil, errors.Join(fmt.Errorf("'%s -T' fails", program), context.Cause(ctx))
}

// parseTitle finds the program and the options that configure it in a title such
// as "sshd: /usr/sbin/sshd -D -f FILE [listener] 0 of 10-100 startups".
func parseTitle(title string) (program string, args []string) {
	title, _, listens := strings.Cut(strings.TrimPrefix(title, "sshd: "), " [listener]")
	if !listens || !strings.HasPrefix(title, "/") {
		return defaultProgram, nil
	}
	words := strings.Split(title, " -")
	for _, word := range words[1:] {
		// Options without a value may come first, as in -Def FILE.
		word = strings.TrimLeft(word, "46Ddeiqr")
		if word != "" && strings.Contains("fho", word[:1]) {
			args = append(args, "-"+word[:1], strings.TrimSpace(word[1:]))
		}
	}
	return words[0], args
}

func parseConfig(text string) Config {
	c := Config{}
	for line := range strings.Lines(text) {
		keyword, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		keyword = strings.ToLower(keyword)
		c[keyword] = append(c[keyword], value)
	}
	return c
}

// SetEnv returns the value that the configuration gives a variable, which
// overrides a key's.
func (c Config) SetEnv(name string) string {
	value, _ := lookUp(c["setenv"], name)
	return value
}

// ForcesInternalSFTP reports whether sshd serves every session itself.
func (c Config) ForcesInternalSFTP() bool {
	command, _, _ := strings.Cut(c.value("forcecommand"), " ")
	return command == "internal-sftp"
}

// lookUp takes the first of several settings, as sshd does.
func lookUp(settings []string, name string) (string, bool) {
	for _, setting := range settings {
		if value, found := strings.CutPrefix(setting, name+"="); found {
			return value, true
		}
	}
	return "", false
}
