package query

import (
	"fmt"
	"strings"

	"macagent/internal/events/event"
)

// shellQuote returns one printable word that a shell reads back as s.
func shellQuote(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+,:@"
	switch escaped := event.Visible(s); {
	case s != "" && strings.Trim(s, plain) == "":
		return s
	case escaped == strings.ReplaceAll(s, `\`, `\\`):
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	default:
		// No quote or backslash is left that could end the word early, even
		// in a shell that does not know $'...'.
		return fmt.Sprintf("$'%s'", strings.ReplaceAll(escaped, "'", `\x27`))
	}
}
