package accounts

import (
	"context"
	"strconv"
	"time"
)

// PasswordExpired reports whether the user's shadow entry forces a change of
// password. It is false for a user without one, such as SSSD's.
func PasswordExpired(ctx context.Context, user User) (bool, error) {
	rows, err := query(ctx, shadow, []string{user.Name})
	return len(rows) == 1 && expired(rows[0], time.Now()), err
}

// expired takes the last day for expired, as some versions of pam_unix do.
func expired(row []string, now time.Time) bool {
	if len(row) < 5 {
		return false
	}
	changed, changedErr := strconv.ParseInt(row[2], 10, 32)
	maxAge, maxAgeErr := strconv.ParseInt(row[4], 10, 32)
	today := now.Unix() / (24 * 60 * 60)
	return changedErr == nil && (changed == 0 || maxAgeErr == nil && maxAge >= 0 && today >= changed+maxAge)
}
