package yamlfile

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// toUTF8 returns raw as UTF-8 with no byte-order mark and with LF line ends.
func toUTF8(raw []byte) ([]byte, error) {
	text := raw
	if wide := wideEncoding(raw); wide != nil {
		var err error
		if text, err = wide.NewDecoder().Bytes(raw); err != nil {
			return nil, err
		}
		if at := bytes.IndexRune(text, utf8.RuneError); at >= 0 {
			return nil, fmt.Errorf("line %d: the UTF-16 or UTF-32 text is damaged or cut short", lineAt(text, at))
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRune(text[at:])
		switch {
		case r == utf8.RuneError && size == 1:
			return nil, legacyError(text, at)
		case r < ' ' && r != '\n' && r != '\t':
			return nil, fmt.Errorf("line %d: control character %U is not allowed in YAML", lineAt(text, at), r)
		}
		at += size
	}
	return text, nil
}

// wideEncoding recognises UTF-16 and UTF-32 as the YAML specification says: by
// the byte-order mark, or by the zero bytes of a first character in ASCII.
func wideEncoding(raw []byte) encoding.Encoding {
	head := string(raw[:min(len(raw), 4)])
	switch {
	case len(head) < 2:
		return nil
	case head == "\x00\x00\xfe\xff", strings.HasPrefix(head, "\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case head == "\xff\xfe\x00\x00", head[1:] == "\x00\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case head[:2] == "\xfe\xff", head[0] == 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case head[:2] == "\xff\xfe", head[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

var codePages = []struct {
	name    string
	charmap *charmap.Charmap
}{
	{"Windows-1251", charmap.Windows1251},
	{"KOI8-R", charmap.KOI8R},
	{"CP866", charmap.CodePage866},
}

// legacyError names the code page in which text reads most like Russian. The
// file is not converted, since a wrong guess would label the wrong path.
func legacyError(text []byte, at int) error {
	sample := text[at:min(len(text), at+64<<10)]
	best, bestScore := codePages[0], 0
	for _, page := range codePages {
		reading, _ := page.charmap.NewDecoder().Bytes(sample) // a code page decodes every byte
		if score := likenessToRussian(string(reading)); score > bestScore {
			best, bestScore = page, score
		}
	}
	line, _, _ := bytes.Cut(text[bytes.LastIndexByte(text[:at], '\n')+1:], []byte("\n"))
	reading, _ := best.charmap.NewDecoder().Bytes(line[:min(len(line), 60)])
	return fmt.Errorf("line %d is not UTF-8; in %s it reads %q. If that is right, convert the file with: iconv -f %[2]s -t UTF-8",
		lineAt(text, at), best.name, bytes.TrimSpace(reading))
}

// likenessToRussian counts common pairs of letters. Windows-1251 and KOI8-R turn
// each other's small letters into capitals, so those count too.
func likenessToRussian(text string) (score int) {
	const commonPairs = "ст но то на ен ов ни ра во ко ро по ер ос ал го ре пр ли ан ка не ет ол ор та те ва"
	for pair := range strings.FieldsSeq(commonPairs) {
		score += 5 * strings.Count(strings.ToLower(text), pair)
	}
	for _, r := range text {
		if unicode.Is(unicode.Cyrillic, r) && unicode.IsLower(r) {
			score++
		}
	}
	return score
}

func lineAt(text []byte, at int) int { return 1 + bytes.Count(text[:at], []byte("\n")) }
