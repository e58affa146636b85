//go:build guest && slow

package guest

import "testing"

func TestMillionDenialsAreAccountedFor(t *testing.T) { accountFor(t, 900_000, 100_000, 8) }
