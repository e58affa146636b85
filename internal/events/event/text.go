package event

import (
	"unicode"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// Harmless reports whether a terminal shows r without acting on it. Besides
// control characters that rules out line separators and direction overrides.
func Harmless(r rune) bool {
	if int(r) < len(harmlessTable) {
		return harmlessTable[r]
	}
	return unicode.IsGraphic(r)
}

// harmlessTable spares the two-byte scripts, Cyrillic among them, a search.
var harmlessTable = func() (table [0x800]bool) {
	for r := range table {
		table[r] = unicode.IsGraphic(rune(r))
	}
	return table
}()

// AppendVisible appends s for people to read: a backslash is doubled, and each
// byte of anything unprintable becomes \xNN.
func AppendVisible(buf []byte, s string) []byte {
	for i := 0; i < len(s); {
		start := i
		for i < len(s) && s[i] >= ' ' && s[i] <= '~' && s[i] != '\\' {
			i++
		}
		if buf = append(buf, s[start:i]...); i == len(s) {
			break
		}
		r, size := utf8.DecodeRuneInString(s[i:])
		switch {
		case r == '\\':
			buf = append(buf, `\\`...)
		case size > 1 && Harmless(r):
			buf = append(buf, s[i:i+size]...)
		default:
			for _, b := range []byte(s[i : i+size]) {
				buf = append(buf, '\\', 'x', hexDigits[b>>4], hexDigits[b&15])
			}
		}
		i += size
	}
	return buf
}

// Visible is appendVisible for a string.
func Visible(s string) string { return string(AppendVisible(nil, s)) }

// Tail returns at most the last limit bytes of s, where the telling part of a
// path is, with a mark in place of the rest.
func Tail(s string, limit int) string {
	const mark = "..."
	if len(s) <= limit {
		return s
	}
	s = s[len(s)-limit+len(mark):]
	for skipped := 0; skipped < utf8.UTFMax-1 && !utf8.RuneStart(s[0]); skipped++ {
		s = s[1:]
	}
	return mark + s
}
