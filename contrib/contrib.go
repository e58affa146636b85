// Package contrib holds configuration for the programs that receive macagent's
// events. It is a Go package only so that tests can run the very files shipped.
package contrib

import "embed"

// Files has the rsyslog snippets and the Sigma rules.
//
//go:embed rsyslog sigma
var Files embed.FS
