package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"

	"macagent/internal/accounts"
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
	var gids []uint32
	user, err := accounts.Find(context.Background(), who)
	if err == nil {
		gids, err = accounts.GroupsOf(context.Background(), user)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot find the user %s: %w", control.Name(who), err)
	}
	a := &account{name: user.Name, home: user.Home, uid: int(user.UID), gid: int(user.GID)}
	for _, gid := range gids {
		a.groups = append(a.groups, int(gid))
	}
	return a, nil
}

// uidOf returns nil for a name that the host does not know, or knows no longer.
func uidOf(who string) *uint32 {
	ctx, cancel := context.WithTimeout(context.Background(), answerTimeout)
	defer cancel()
	if user, err := accounts.Find(ctx, who); err == nil {
		return &user.UID
	}
	return nil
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

func (c nameCache) user(uid uint32) string  { return c.find(uid, accounts.UserName) }
func (c nameCache) group(gid uint32) string { return c.find(gid, accounts.GroupName) }

func (c nameCache) find(id uint32, lookUp func(uint32) string) string {
	if c[id] == "" {
		c[id] = control.Name(cmp.Or(lookUp(id), strconv.FormatUint(uint64(id), 10))).String()
	}
	return c[id]
}
