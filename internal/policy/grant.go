package policy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"macagent/internal/accounts"
	"macagent/internal/labels"
)

// Entry is a clearance with its key in the policy: a user, a %group or [Everyone].
type Entry struct {
	Key       string    `json:"key"`
	Clearance Clearance `json:"clearance"`
}

// Grant is the entries that apply to one user, the one that gives the default
// label first. It is empty for a user with no clearance.
//
// Entries are never added together: level 3 from one and a category from
// another would make a label that nobody wrote down.
type Grant []Entry

// groupOf returns the group that a key stands for. sudo writes one with %, and
// Samba and pam_limits with @.
func groupOf(key string) (name string, isGroup bool) {
	if strings.HasPrefix(key, "%") || strings.HasPrefix(key, "@") {
		return key[1:], true
	}
	return "", false
}

// IsGroup reports whether the entry is for a group.
func (e Entry) IsGroup() bool {
	_, isGroup := groupOf(e.Key)
	return isGroup
}

// Grant finds a user's entries: the user's own, or else those of all the user's
// groups, or else [Everyone]. An account with uid 0 has only its own. The name
// service is asked only if the answer can depend on it.
func (p *Policy) Grant(ctx context.Context, name string, uid uint32) (Grant, error) {
	if c, found := p.Clearances[name]; found && name != Everyone {
		return Grant{{name, c}}, nil
	}
	users, groups := p.keys()
	keys, err := otherSpellings(ctx, users, name, uid)
	if len(keys) == 0 && err == nil && uid != 0 {
		keys, err = groupKeys(ctx, groups, name)
		if _, found := p.Clearances[Everyone]; found && len(keys) == 0 {
			keys = []string{Everyone}
		}
	}
	if err != nil {
		return nil, err
	}
	return p.grantOf(keys), nil
}

// keys returns the keys for users and those for groups, sorted.
func (p *Policy) keys() (users, groups []string) {
	for _, key := range slices.Sorted(maps.Keys(p.Clearances)) {
		if _, isGroup := groupOf(key); isGroup {
			groups = append(groups, key)
		} else if key != Everyone {
			users = append(users, key)
		}
	}
	return users, groups
}

func (p *Policy) grantOf(keys []string) (g Grant) {
	for _, key := range keys {
		g = append(g, Entry{key, p.Clearances[key]})
	}
	slices.SortStableFunc(g, func(x, y Entry) int {
		a, b := x.Clearance.Default, y.Clearance.Default
		return cmp.Or(cmp.Compare(a.Level, b.Level),
			cmp.Compare(bits.OnesCount64(uint64(a.Categories)), bits.OnesCount64(uint64(b.Categories))),
			cmp.Compare(bits.OnesCount8(uint8(a.Integrity)), bits.OnesCount8(uint8(b.Integrity))))
	})
	return g
}

// resembles picks the keys that are worth looking up at a login. There may be
// thousands of others.
func resembles(key, name string, uid uint32) bool {
	return accounts.Bare(key) == accounts.Bare(name) || key == strconv.FormatUint(uint64(uid), 10)
}

// otherSpellings returns the keys that the host takes for this user.
func otherSpellings(ctx context.Context, keys []string, name string, uid uint32) ([]string, error) {
	keys = slices.DeleteFunc(keys, func(key string) bool { return !resembles(key, name, uid) })
	found, err := accounts.FindUsers(ctx, keys)
	return slices.DeleteFunc(keys, func(key string) bool {
		user, known := found[key]
		return !known || user.UID != uid
	}), err
}

// groupKeys returns the keys of the groups that the user is in.
func groupKeys(ctx context.Context, keys []string, name string) ([]string, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	user, err := accounts.Find(ctx, name)
	if err != nil {
		return nil, err
	}
	gids, gidsErr := accounts.GroupsOf(ctx, user)
	groups, groupsErr := findGroups(ctx, keys)
	return slices.DeleteFunc(keys, func(key string) bool {
		group, known := groups[key[1:]]
		return !known || !slices.Contains(gids, group.GID)
	}), cmp.Or(gidsErr, groupsErr)
}

// findGroups maps the names in the keys to their groups.
func findGroups(ctx context.Context, keys []string) (map[string]accounts.Group, error) {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = key[1:]
	}
	return accounts.FindGroups(ctx, names)
}

// Default returns the label of a session that asks for none.
func (g Grant) Default() labels.Label { return g[0].Clearance.Default }

// Subject returns a session's subject if some entry allows the label. It has
// the privileges of each entry that does.
func (g Grant) Subject(label labels.Label, names *labels.Names) (labels.Subject, error) {
	subject := labels.Subject{Label: label}
	var reasons []string
	for _, entry := range g {
		switch err := entry.Clearance.Allows(label, names); {
		case err == nil:
			subject.Privileges |= entry.Clearance.Privileges
		case len(g) == 1:
			return labels.Subject{}, err
		default:
			reasons = append(reasons, "for "+entry.Key+", "+err.Error())
		}
	}
	if len(reasons) == len(g) {
		return labels.Subject{}, errors.New(strings.Join(reasons, "; "))
	}
	return subject, nil
}

// Choose returns the subject of a session for which the user asked for the
// label in text. An empty text stands for the default.
func (g Grant) Choose(text string, names *labels.Names) (labels.Subject, error) {
	label := g.Default()
	if strings.TrimSpace(text) != "" {
		var err error
		if label, err = names.ParseSubject(text); err != nil {
			return labels.Subject{}, err
		}
	}
	subject, err := g.Subject(label, names)
	if err := cmp.Or(err, names.Check(label)); err != nil {
		return labels.Subject{}, err
	}
	return subject, nil
}
