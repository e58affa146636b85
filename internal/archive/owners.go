package archive

import (
	"context"
	"strings"
	"time"

	"macagent/internal/accounts"
)

// These bound what is remembered.
const (
	maxOwners    = 4096
	maxOwnerName = 256
)

const lookUpLimit = 15 * time.Second

// owner is a user or a group.
type owner[T comparable] struct {
	isGroup bool
	key     T
}

// owners translates between the names and numbers of users and groups.
type owners struct {
	numeric bool // names in an archive are ignored where there is a number
	names   map[owner[uint32]]string
	ids     map[owner[string]]int64
}

// name returns "" for a number that has none.
func (o *owners) name(isGroup bool, id uint32) string {
	return remember(&o.names, owner[uint32]{isGroup, id}, func() string { return lookUpName(isGroup, id) })
}

// id prefers the name, as tar does. The number may be -1 for none, and so may the result.
func (o *owners) id(isGroup bool, name string, number int64) int64 {
	if name == "" || len(name) > maxOwnerName || o.numeric && number >= 0 {
		return number
	}
	key := owner[string]{isGroup, name}
	id, found := o.ids[key]
	if !found {
		key.key = strings.Clone(name) // or it would keep all of its header in memory
		id = remember(&o.ids, key, func() int64 { return lookUpID(isGroup, name) })
	}
	if id >= 0 {
		return id
	}
	return number
}

func remember[K comparable, V any](known *map[K]V, key K, find func() V) V {
	value, found := (*known)[key]
	if !found {
		if *known == nil || len(*known) == maxOwners {
			*known = map[K]V{}
		}
		value = find()
		(*known)[key] = value
	}
	return value
}

func lookUpName(isGroup bool, id uint32) string {
	if isGroup {
		return accounts.GroupName(id)
	}
	return accounts.UserName(id)
}

func lookUpID(isGroup bool, name string) int64 {
	ctx, cancel := context.WithTimeout(context.Background(), lookUpLimit)
	defer cancel()
	// A name that cannot be looked up is as good as unknown.
	if isGroup {
		if found, _ := accounts.FindGroups(ctx, []string{name}); len(found) > 0 {
			return int64(found[name].GID)
		}
	} else if user, err := accounts.Find(ctx, name); err == nil {
		return int64(user.UID)
	}
	return -1
}
