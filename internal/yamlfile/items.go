package yamlfile

import (
	"bytes"
	"fmt"
)

// The parser's memory grows with the number of values and comments rather than
// with their size. A million policy entries with four keys each fit.
const (
	maxValues = 10_000_000
	maxLines  = 8 << 20
)

// checkItems refuses a text that would cost the parser too much, before it starts.
func checkItems(text []byte) error {
	switch {
	case bytes.Count(text, []byte("\n")) > maxLines:
		return fmt.Errorf("the file has more than the limit of %d lines", maxLines)
	case countValues(text) > maxValues:
		return fmt.Errorf("the file has more than the limit of %d keys, values and list items", maxValues)
	}
	return nil
}

// countValues goes by the marks that make room for a value, wherever they
// stand, so quoting cannot hide any. It is exact for the usual forms of a
// policy, and the parser makes at most an eighth more.
func countValues(text []byte) (values int) {
	paired := false // the next colon belongs to a pair that is already counted
	// In "[a: b, c: d]" each pair is a mapping as well. The first few commas after a
	// brace are taken for a mapping's own, since one in quotes has been paid for.
	inMapping := 0
	for i, c := range text {
		switch c {
		case '{':
			values, paired, inMapping = values+2, true, 3
		case '[', ',':
			if values, paired = values+2, true; c == '[' || inMapping == 0 {
				values, inMapping = values+1, 0
			} else {
				inMapping--
			}
		case '?':
			values, paired = values+2, false
		case '}', ']':
			paired, inMapping = false, 0
		case '#': // a comment costs about as much as a value
			values++
		case '-':
			if endsMark(text[i+1:]) {
				values++
			}
		case ':':
			if !endsMark(text[i+1:]) {
				continue // as in 2:0:0x1, or else within brackets, where it is counted
			}
			if !paired {
				values += 2
			}
			paired = false
		}
	}
	return values
}

// endsMark reports whether rest may begin with white space. The line breaks
// that YAML knows beyond ASCII begin with 0xC2 or 0xE2.
func endsMark(rest []byte) bool {
	return len(rest) == 0 || rest[0] <= ' ' || rest[0] == 0xc2 || rest[0] == 0xe2
}
