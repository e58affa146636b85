// Package contrib holds configuration for the programs that receive macagent's
// events, and an example server. It is a Go package only so that tests can run
// the very files shipped.
package contrib

import "embed"

// Files has every recipe.
//
//go:embed elasticsearch multilevel prometheus rsyslog sigma syslog-ng vector
var Files embed.FS
