// Package rescue decides who may log in over ssh while the boot waits for the agent.
//
// Nothing is enforced then, so only those get in who are trusted with everything anyway, or whom
// the configuration names. A user with a clearance is confined even under sudo, and so is not.
package rescue

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"macagent/internal/accounts"
	"macagent/internal/boot"
	"macagent/internal/login"
)

const (
	// patience bounds the search, since sudo and the name service may wait for a network that is down.
	patience = 2 * time.Minute
	parallel = 8
)

// Admitted returns the names of those who may log in, in order. The error tells of those who were
// left out because something could not be found; the names hold all the same.
func Admitted(ctx context.Context, settings boot.Rescue, stateDir string) ([]string, error) {
	if !settings.Enabled {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	var names []string
	var problems []error
	if login.LacksClearance(ctx, stateDir, "root") {
		names = append(names, "root")
	}
	for _, name := range settings.Users {
		if user, err := accounts.Find(ctx, name); err != nil {
			problems = append(problems, fmt.Errorf("user %s: %w", name, err))
		} else {
			names = append(names, user.Name)
		}
	}
	others, err := administrators(ctx, settings)
	problems = append(problems, err)
	for _, name := range others {
		if login.LacksClearance(ctx, stateDir, name) {
			names = append(names, name)
		}
	}
	if ctx.Err() != nil {
		problems = append(problems, fmt.Errorf("not every account could be checked within %v", patience))
	}
	names = slices.DeleteFunc(names, func(name string) bool {
		odd := !boot.IsPlainName(name)
		if odd {
			problems = append(problems, fmt.Errorf("user %q: sshd cannot be given such a name", name))
		}
		return odd
	})
	slices.Sort(names)
	return slices.Compact(names), errors.Join(problems...)
}

// administrators returns those who are in one of the groups or, if that counts, may use sudo.
func administrators(ctx context.Context, settings boot.Rescue) ([]string, error) {
	groups, groupsErr := accounts.FindGroups(ctx, settings.Groups)
	users, usersErr := accounts.All(ctx)
	problems := []error{groupsErr, usersErr}
	wanted := map[uint32]bool{}
	for _, name := range settings.Groups {
		if group, found := groups[name]; found {
			wanted[group.GID] = true
		} else {
			problems = append(problems, fmt.Errorf("group %s: there is no such group", name))
		}
	}

	var running sync.WaitGroup
	slots := make(chan struct{}, parallel)
	names := make([]string, len(users))
	for i, user := range users {
		if shell := filepath.Base(user.Shell); shell == "nologin" || shell == "false" || user.Name == "root" {
			continue
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			if len(wanted) > 0 && isIn(ctx, user, wanted) || settings.Sudoers && mayBecomeRoot(ctx, user) {
				names[i] = user.Name
			}
		})
	}
	running.Wait()
	return slices.DeleteFunc(names, func(name string) bool { return name == "" }), errors.Join(problems...)
}

func isIn(ctx context.Context, user accounts.User, groups map[uint32]bool) bool {
	gids, err := accounts.GroupsOf(ctx, user)
	return err == nil && slices.ContainsFunc(gids, func(gid uint32) bool { return groups[gid] })
}

// mayBecomeRoot asks sudo itself, because rules name users as often as groups. It asks about a
// shell: someone who may only restart one service is no administrator.
func mayBecomeRoot(ctx context.Context, user accounts.User) bool {
	return exec.CommandContext(ctx, "sudo", "-n", "-l", "-U", user.Name, "-u", "root", "/bin/sh").Run() == nil
}
