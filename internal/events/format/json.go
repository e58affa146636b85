package format

import (
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"macagent/internal/events/event"
)

const hexDigits = "0123456789abcdef"

// jsonWriter appends compact JSON. encoding/json is several times too slow for
// a flood, and leaves C1 controls and direction overrides unescaped.
type jsonWriter struct {
	buf   []byte
	ascii bool // escape every other character too
}

// key starts a member. Keys are constants that need no escaping.
func (w *jsonWriter) key(key string) {
	if w.buf[len(w.buf)-1] != '{' {
		w.buf = append(w.buf, ',')
	}
	w.buf = append(append(append(w.buf, '"'), key...), '"', ':')
}

func (w *jsonWriter) open(key string) {
	w.key(key)
	w.buf = append(w.buf, '{')
}

func (w *jsonWriter) close() { w.buf = append(w.buf, '}') }

// literal adds a member whose value is JSON already.
func (w *jsonWriter) literal(key, value string) {
	w.key(key)
	w.buf = append(w.buf, value...)
}

func (w *jsonWriter) number(key string, n uint64) {
	w.key(key)
	w.buf = strconv.AppendUint(w.buf, n, 10)
}

// id adds a number as a string, as ECS has its identifiers.
func (w *jsonWriter) id(key string, n uint64) {
	w.key(key)
	w.buf = append(strconv.AppendUint(append(w.buf, '"'), n, 10), '"')
}

// string adds a member unless s is empty. Invalid UTF-8 becomes U+FFFD.
func (w *jsonWriter) string(key, s string) {
	if s == "" {
		return
	}
	w.key(key)
	buf := append(w.buf, '"')
	for i := 0; i < len(s); {
		start := i
		for i < len(s) && plainInJSON[s[i]] {
			i++
		}
		if buf = append(buf, s[start:i]...); i == len(s) {
			break
		}
		r, size := utf8.DecodeRuneInString(s[i:])
		switch {
		case r == '"' || r == '\\':
			buf = append(buf, '\\', byte(r))
		case size > 1 && !w.ascii && event.Harmless(r):
			buf = append(buf, s[i:i+size]...)
		case r > 0xffff:
			high, low := utf16.EncodeRune(r)
			buf = appendCodeUnit(appendCodeUnit(buf, high), low)
		default:
			buf = appendCodeUnit(buf, r)
		}
		i += size
	}
	w.buf = append(buf, '"')
}

var plainInJSON = func() (plain [256]bool) {
	for b := ' '; b <= '~'; b++ {
		plain[b] = b != '"' && b != '\\'
	}
	return plain
}()

func appendCodeUnit(buf []byte, r rune) []byte {
	return append(buf, '\\', 'u', hexDigits[r>>12&15], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
}
