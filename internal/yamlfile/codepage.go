package yamlfile

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// sampleSize is how much text, either side of the first bad byte, a guess rests on.
const sampleSize = 64 << 10

var codePages = []struct {
	name    string
	charmap *charmap.Charmap
}{
	{"Windows-1251", charmap.Windows1251},
	{"KOI8-R", charmap.KOI8R},
	{"CP866", charmap.CodePage866},
}

// notUTF8 names the first bad byte and, if the text reads as Russian in one, a
// code page. The file is not converted, since a wrong guess would label the
// wrong path.
func notUTF8(text []byte, at int) error {
	start := bytes.LastIndexByte(text[:at], '\n') + 1
	where := fmt.Sprintf("line %d is not UTF-8: byte %d is 0x%02X", lineAt(text, at), at-start+1, text[at])
	sample := text[max(0, at-sampleSize):min(len(text), at+sampleSize)]
	if hasUTF8Words(sample) {
		return fmt.Errorf("%s. Other text in the file is UTF-8, so retype that line", where)
	}
	best, bestScore := codePages[0], 0
	for _, page := range codePages {
		reading, _ := page.charmap.NewDecoder().Bytes(sample) // a code page decodes every byte
		if score := likenessToRussian(string(reading)); score > bestScore {
			best, bestScore = page, score
		}
	}
	if bestScore == 0 {
		return fmt.Errorf("%s. Retype that character, or save the file as UTF-8", where)
	}
	line, _, _ := bytes.Cut(text[start:], []byte("\n"))
	reading, _ := best.charmap.NewDecoder().Bytes(line[:min(len(line), 60)])
	return fmt.Errorf("%s. In %s the line reads %q. If that is right, convert the file with: iconv -f %[2]s -t UTF-8",
		where, best.name, bytes.TrimSpace(reading))
}

// hasUTF8Words looks for three letters in a row beyond ASCII. A code page makes
// a valid sequence now and then, but not so many.
func hasUTF8Words(text []byte) bool {
	run := 0
	for _, r := range string(text) {
		if r < utf8.RuneSelf || !unicode.IsLetter(r) {
			run = 0
		} else if run++; run == 3 {
			return true
		}
	}
	return false
}

// likenessToRussian counts common pairs of letters in the words that are wholly
// Cyrillic; a Western accent read as Cyrillic sits among Latin letters. It is 0
// unless there is such a pair and those words hold most of the Cyrillic.
// Windows-1251 and KOI8-R turn each other's small letters into capitals, so
// those count too.
func likenessToRussian(text string) int {
	const commonPairs = "ст но то на ен ов ни ра во ко ро по ер ос ал го ре пр ли ан ка не ет ол ор та те ва"
	var pairs, small, inWords, astray int
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r < utf8.RuneSelf && !unicode.IsLetter(r) }) {
		letters, cyrillic, lower := utf8.RuneCountInString(word), 0, 0
		for _, r := range word {
			if unicode.Is(unicode.Cyrillic, r) {
				if cyrillic++; unicode.IsLower(r) {
					lower++
				}
			}
		}
		if cyrillic < letters || letters < 3 {
			astray += cyrillic
			continue
		}
		inWords, small, word = inWords+cyrillic, small+lower, strings.ToLower(word)
		for pair := range strings.FieldsSeq(commonPairs) {
			pairs += strings.Count(word, pair)
		}
	}
	if pairs == 0 || astray > inWords {
		return 0
	}
	return 5*pairs + small
}
