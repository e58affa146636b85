package accounts

import (
	"context"
	"strconv"
	"sync"
	"time"
)

// A name for display is not worth a long wait. Whatever a directory does, and
// however many ids are asked for, it gets this much of each minute.
const patiencePerMinute = 5 * time.Second

var patience struct {
	sync.Mutex
	since time.Time
	spent time.Duration
}

// UserName returns the name of a uid for display, or "" if none is found soon.
func UserName(uid uint32) string { return nameOf(passwd, uid) }

// GroupName is [UserName] for a gid.
func GroupName(gid uint32) string { return nameOf(group, gid) }

func nameOf(database string, id uint32) string {
	key := []string{strconv.FormatUint(uint64(id), 10)}
	rows, _ := queryFile(database, key) // the name service is next
	if len(rows) == 0 {
		rows = queryBriefly(database, key)
	}
	if len(rows) == 0 {
		return ""
	}
	return rows[0][0]
}

func queryBriefly(database string, keys []string) [][]string {
	patience.Lock()
	defer patience.Unlock()
	start := time.Now()
	if start.Sub(patience.since) > time.Minute {
		patience.since, patience.spent = start, 0
	}
	ctx, cancel := context.WithTimeout(context.Background(), patiencePerMinute-patience.spent)
	defer cancel()
	rows, _ := query(ctx, database, keys) // the caller shows the number
	patience.spent += time.Since(start)
	return rows
}
