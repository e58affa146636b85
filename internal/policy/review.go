package policy

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"macagent/internal/accounts"
	"macagent/internal/control"
)

const (
	// firstLoginUID is where useradd starts, on Debian and on Red Hat.
	firstLoginUID = 1000
	// maxListed keeps a review of a large site readable.
	maxListed = 20
)

// Review is what a policy's clearances leave undone on this host.
type Review struct {
	// Warnings are about entries that match nobody.
	Warnings []string
	// Uncleared are the users who can log in and have no clearance, root aside.
	Uncleared []control.Name
}

// Review holds the clearances against the host's accounts. A policy with no
// clearances is not meant to confine anyone, and has nothing to report.
func (p *Policy) Review(ctx context.Context) Review {
	if len(p.Clearances) == 0 {
		return Review{}
	}
	r, err := p.review(ctx)
	if more := len(r.Warnings) - maxListed; more > 0 {
		r.Warnings = append(r.Warnings[:maxListed], fmt.Sprintf("%d more clearances match nobody", more))
	}
	if err != nil {
		r.Warnings = append(r.Warnings, "cannot check whom the clearances match: "+err.Error())
	}
	return r
}

func (p *Policy) review(ctx context.Context) (r Review, _ error) {
	userKeys, groupKeys := p.keys()
	users, usersErr := accounts.FindUsers(ctx, userKeys)
	groups, groupsErr := findGroups(ctx, groupKeys)
	// A directory may list many thousands, so it is asked only for a reason.
	var listed []accounts.User
	var listErr error
	if _, found := p.Clearances[Everyone]; !found || len(users) < len(userKeys) {
		listed, listErr = accounts.All(ctx)
	}
	if err := cmp.Or(usersErr, groupsErr, listErr); err != nil {
		return r, err
	}
	warn := func(key, why string) {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the clearance of %q matches nobody: %s", key, why))
	}
	cleared := map[string]bool{}
	for _, key := range userKeys {
		switch user, known := users[key]; {
		case !known:
			warn(key, "there is no such user"+hint(ctx, key, listed, len(r.Warnings)))
		case !resembles(key, user.Name, user.UID):
			warn(key, fmt.Sprintf("write the user's name, %q", user.Name))
		case key != user.Name && slices.Contains(userKeys, user.Name):
			warn(key, fmt.Sprintf("that user's entry is %q", user.Name))
		default:
			cleared[user.Name] = true
		}
	}
	var gids []uint32
	for _, key := range groupKeys {
		if group, known := groups[key[1:]]; known {
			gids = append(gids, group.GID)
		} else {
			warn(key, "there is no such group")
		}
	}
	if _, found := p.Clearances[Everyone]; found {
		return r, nil
	}
	for _, user := range listed {
		if cleared[user.Name] || !logsIn(user) {
			continue
		}
		cleared[user.Name] = true // two sources may list one user
		if member, err := inAny(ctx, user, gids); err != nil {
			return r, err
		} else if !member {
			r.Uncleared = append(r.Uncleared, control.Name(user.Name))
		}
	}
	return r, nil
}

// hint guesses what an unknown key was meant to be.
func hint(ctx context.Context, key string, listed []accounts.User, warned int) string {
	if warned >= maxListed {
		return ""
	}
	for _, user := range listed {
		if accounts.Bare(user.Name) == accounts.Bare(key) {
			return fmt.Sprintf(", though there is %q", user.Name)
		}
	}
	if groups, _ := accounts.FindGroups(ctx, []string{key}); len(groups) > 0 { // no hint is no harm
		return fmt.Sprintf("; the group is written %q", "%"+key)
	}
	return ""
}

func logsIn(user accounts.User) bool {
	return user.UID >= firstLoginUID && !slices.Contains([]string{"nologin", "false", "true", "sync"}, path.Base(user.Shell))
}

func inAny(ctx context.Context, user accounts.User, wanted []uint32) (bool, error) {
	if len(wanted) == 0 {
		return false, nil
	}
	gids, err := accounts.GroupsOf(ctx, user)
	return slices.ContainsFunc(gids, func(gid uint32) bool { return slices.Contains(wanted, gid) }), err
}

// ListUsers names the first few users and counts the rest.
func ListUsers(users []control.Name) string {
	var names []string
	for _, user := range users[:min(len(users), maxListed)] {
		names = append(names, user.String())
	}
	if more := len(users) - maxListed; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), more)
	}
	return strings.Join(names, ", ")
}
