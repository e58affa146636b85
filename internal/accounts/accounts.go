// Package accounts finds users and groups as the host does, so that the names
// of SSSD, LDAP and winbind work. A static program cannot load the modules of
// the name service, and so asks getent.
package accounts

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrUnknown means that the host knows no such account. The name service gives
// the same answer for a directory that it cannot reach.
var ErrUnknown = errors.New("there is no such user")

// User is an account. Name is the host's own spelling.
type User struct {
	Name, Home, Shell string
	UID, GID          uint32
}

// Group is a group. Name is the host's own spelling.
type Group struct {
	Name string
	GID  uint32
}

// Find looks up a user by name or uid.
func Find(ctx context.Context, who string) (User, error) {
	found, err := FindUsers(ctx, []string{who})
	if user, known := found[who]; known || err != nil {
		return user, err
	}
	return User{}, ErrUnknown
}

// FindUsers maps each name or uid that the host knows to its user.
func FindUsers(ctx context.Context, keys []string) (map[string]User, error) {
	return findEach(ctx, passwd, keys, parseUser)
}

// FindGroups maps each name or gid that the host knows to its group.
func FindGroups(ctx context.Context, keys []string) (map[string]Group, error) {
	return findEach(ctx, group, keys, parseGroup)
}

// All returns the users that the host is willing to list. SSSD and winbind list
// none by default.
func All(ctx context.Context) ([]User, error) {
	rows, err := query(ctx, passwd, nil)
	var users []User
	for _, row := range rows {
		if user, ok := parseUser(row); ok {
			users = append(users, user)
		}
	}
	return users, err
}

// GroupsOf returns the gids that a login of the user gets, the primary one first.
func GroupsOf(ctx context.Context, user User) ([]uint32, error) {
	texts, err := memberships(ctx, user.Name)
	if err != nil {
		return nil, err
	}
	gids := []uint32{user.GID}
	for _, text := range texts {
		gid, ok := parseID(text)
		if !ok {
			return nil, fmt.Errorf("%q is in a group with the invalid id %q", user.Name, text)
		}
		if gid != user.GID {
			gids = append(gids, gid)
		}
	}
	return gids, nil
}

// findEach asks for all keys at once. The answer does not say which key found
// which row, so where the host spells a name otherwise it asks again singly.
func findEach[T any](ctx context.Context, database string, keys []string, parse func([]string) (T, bool)) (map[string]T, error) {
	found := map[string]T{}
	if len(keys) == 0 {
		return found, nil
	}
	rows, err := query(ctx, database, keys)
	if err != nil {
		return nil, err
	}
	byName := map[string]T{}
	for _, row := range rows {
		if value, ok := parse(row); ok {
			byName[row[0]] = value
			// A key that is a number finds by id.
			if _, taken := byName[row[2]]; !taken {
				byName[row[2]] = value
			}
			if len(keys) == 1 {
				found[keys[0]] = value
				return found, nil
			}
		}
	}
	var rest []string
	for _, key := range keys {
		if value, ok := byName[key]; ok {
			found[key] = value
		} else {
			rest = append(rest, key)
		}
	}
	for _, key := range rest {
		if len(keys) == 1 || len(found) >= len(rows) {
			break
		}
		one, err := findEach(ctx, database, []string{key}, parse)
		if err != nil {
			return nil, err
		}
		if value, ok := one[key]; ok {
			found[key] = value
		}
	}
	return found, nil
}

func parseUser(row []string) (User, bool) {
	if len(row) != 7 {
		return User{}, false
	}
	uid, uidOK := parseID(row[2])
	gid, gidOK := parseID(row[3])
	return User{Name: row[0], UID: uid, GID: gid, Home: row[5], Shell: row[6]}, uidOK && gidOK
}

func parseGroup(row []string) (Group, bool) {
	if len(row) != 4 {
		return Group{}, false
	}
	gid, ok := parseID(row[2])
	return Group{Name: row[0], GID: gid}, ok
}

// parseID refuses -1, which to setuid means "leave it as it is".
func parseID(text string) (uint32, bool) {
	id, err := strconv.ParseUint(text, 10, 32)
	return uint32(id), err == nil && id != 1<<32-1
}

// Bare returns a name without its domain and its capitals, which is what the
// spellings of one account have in common.
func Bare(name string) string {
	name, _, _ = strings.Cut(name[strings.LastIndexAny(name, `\+`)+1:], "@")
	return strings.ReplaceAll(strings.ToLower(name), " ", "_")
}
