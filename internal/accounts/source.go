package accounts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// The databases of the name service.
const (
	passwd = "passwd"
	group  = "group"
	shadow = "shadow"
)

const (
	getentPath = "/usr/bin/getent"
	// getentMissed is its status when some key is not found.
	getentMissed = 2
	keysPerCall  = 1000
)

// query returns the fields of the entries for keys, or of all if keys is nil.
func query(ctx context.Context, database string, keys []string) ([][]string, error) {
	if !hasGetent() {
		return queryFile(database, keys)
	}
	if keys == nil {
		text, err := getent(ctx, database)
		return split(text), err
	}
	var rows [][]string
	for some := range slices.Chunk(slices.DeleteFunc(slices.Clone(keys), wraps), keysPerCall) {
		text, err := getent(ctx, database, some...)
		if err != nil {
			return nil, err
		}
		rows = append(rows, split(text)...)
	}
	return rows, nil
}

// wraps reports a number that is no id, which getent would cut down to one.
func wraps(key string) bool {
	_, valid := parseID(key)
	return !valid && strings.Trim(key, "+-0123456789 ") == ""
}

// memberships returns the gids of a user's supplementary groups.
func memberships(ctx context.Context, name string) ([]string, error) {
	if hasGetent() {
		text, err := getent(ctx, "initgroups", name)
		return strings.Fields(strings.TrimPrefix(text, name)), err
	}
	rows, err := queryFile(group, nil)
	var gids []string
	for _, row := range rows {
		if len(row) == 4 && slices.Contains(strings.Split(row[3], ","), name) {
			gids = append(gids, row[2])
		}
	}
	return gids, err
}

// hasGetent is false on a host so small that it has only the files.
func hasGetent() bool {
	_, err := os.Stat(getentPath)
	return !errors.Is(err, os.ErrNotExist)
}

func getent(ctx context.Context, database string, keys ...string) (string, error) {
	cmd := exec.CommandContext(ctx, getentPath, append([]string{"--", database}, keys...)...)
	cmd.Env, cmd.Dir, cmd.WaitDelay = []string{}, "/", time.Second
	out, err := cmd.Output()
	if err != nil && cmd.ProcessState.ExitCode() != getentMissed {
		return "", fmt.Errorf("the name service gives no answer (getent %s): %w", database, cmp.Or(context.Cause(ctx), err))
	}
	return string(out), nil
}

func queryFile(database string, keys []string) ([][]string, error) {
	text, err := os.ReadFile("/etc/" + database)
	rows := split(string(text))
	if keys == nil {
		return rows, err
	}
	var found [][]string
	for _, key := range keys {
		field := 0
		if _, numeric := parseID(key); numeric {
			field = 2
		}
		if i := slices.IndexFunc(rows, func(row []string) bool { return len(row) > field && row[field] == key }); i >= 0 {
			found = append(found, rows[i])
		}
	}
	return found, err
}

func split(text string) (rows [][]string) {
	for line := range strings.Lines(text) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), ":"))
	}
	return rows
}

// IsLocal reports whether /etc/passwd has the name, which tells no server of it.
func IsLocal(name string) bool {
	rows, _ := queryFile(passwd, []string{name}) // unreadable, it has none
	return len(rows) > 0
}
