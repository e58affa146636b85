package yamlfile

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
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
			return nil, notUTF8(text, at)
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

func lineAt(text []byte, at int) int { return 1 + bytes.Count(text[:at], []byte("\n")) }
