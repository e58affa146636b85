package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"macagent/internal/control"
)

// account is a user that exec can become.
type account struct {
	name, home string
	uid, gid   int
	groups     []int
}

// findAccount looks up a user by name or uid.
func findAccount(who string) (*account, error) {
	u, err := user.Lookup(who)
	if err != nil {
		u, err = user.LookupId(who)
	}
	var groups []string
	if err == nil {
		groups, err = u.GroupIds()
	} else {
		u, groups, err = askNameService(who)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot find the user %s: %w", control.Name(who), err)
	}
	var ids []int
	for _, text := range append([]string{u.Uid, u.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil || id == 1<<32-1 { // which would mean "leave it as it is"
			return nil, fmt.Errorf("the user %s has the invalid id %q", control.Name(who), text)
		}
		ids = append(ids, int(id))
	}
	return &account{name: u.Username, home: u.HomeDir, uid: ids[0], gid: ids[1], groups: ids[2:]}, nil
}

// askNameService finds the users of LDAP and the like, whom a static binary
// cannot look up itself.
func askNameService(who string) (*user.User, []string, error) {
	entry, err := exec.Command("/usr/bin/getent", "passwd", "--", who).Output()
	fields := strings.Split(strings.TrimSpace(string(entry)), ":")
	if err != nil || len(fields) != 7 {
		return nil, nil, errors.New("there is no such user")
	}
	groups, err := exec.Command("/usr/bin/id", "-G", "--", fields[0]).Output()
	return &user.User{Username: fields[0], Uid: fields[2], Gid: fields[3], HomeDir: fields[5]}, strings.Fields(string(groups)), err
}

func (a *account) become() error {
	err := syscall.Setgroups(a.groups)
	if err == nil {
		err = syscall.Setgid(a.gid)
	}
	if err == nil {
		err = syscall.Setuid(a.uid)
	}
	if err != nil {
		return fmt.Errorf("cannot become %s: %w", control.Name(a.name), err)
	}
	return errors.Join(os.Setenv("HOME", a.home), os.Setenv("USER", a.name), os.Setenv("LOGNAME", a.name))
}

// nameCache remembers the names of users or of groups for one listing.
type nameCache map[uint32]string

func (c nameCache) user(uid uint32) string {
	return c.find(uid, func(id string) string {
		if u, err := user.LookupId(id); err == nil {
			return u.Username
		}
		return id
	})
}

func (c nameCache) group(gid uint32) string {
	return c.find(gid, func(id string) string {
		if g, err := user.LookupGroupId(id); err == nil {
			return g.Name
		}
		return id
	})
}

func (c nameCache) find(id uint32, lookUp func(string) string) string {
	if c[id] == "" {
		c[id] = control.Name(lookUp(strconv.FormatUint(uint64(id), 10))).String()
	}
	return c[id]
}
