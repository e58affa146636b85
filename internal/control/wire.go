// Package control is the protocol between the commands and the agent.
//
// A connection carries one request. Each message is a 32-bit big-endian length
// and that much JSON. The client sends a header, with descriptors attached, and
// then any input that the operation takes, ended by an empty message. The
// agent answers with any number of items and then the outcome.
package control

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// SocketPath is where the agent listens.
const SocketPath = "/run/macagent/control.sock"

// Version changes only when an old client could be misunderstood. New
// operations and new fields leave it alone.
const Version = 1

// MaxFiles is how many descriptors may come with a request.
const MaxFiles = 64

const (
	// maxRequest holds the longest argument that execve passes, in base64.
	maxRequest = 256 << 10
	maxReply   = 16 << 20
)

// Name is a file name or other string of arbitrary bytes. It travels in base64,
// because JSON would replace whatever is not UTF-8.
type Name string

// String returns the name as it is safe to show: unchanged if it is plain text,
// and otherwise in double quotes with backslash escapes.
func (n Name) String() string {
	text := string(n)
	if text == "" || text[0] == '"' || !utf8.ValidString(text) ||
		strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

// MarshalText returns the name in base64.
func (n Name) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(n)), nil
}

// UnmarshalText reads what [Name.MarshalText] wrote.
func (n *Name) UnmarshalText(text []byte) error {
	raw, err := base64.StdEncoding.AppendDecode(nil, text)
	*n = Name(raw)
	return err
}

// None is the arguments or the item of an operation that has none.
type None struct{}

type header struct {
	Version int             `json:"version"`
	Op      string          `json:"op"`
	Args    json.RawMessage `json:"args,omitempty"`
}

type reply[Item any] struct {
	Item  Item   `json:"item,omitempty"`
	Done  bool   `json:"done,omitempty"`
	Error string `json:"error,omitempty"`
}

const lengthSize = 4

var (
	endOfInput    = make([]byte, lengthSize)
	errEndOfInput = errors.New("empty message")
)

func encode(v any, limit int) ([]byte, error) {
	body, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	if len(body) > limit {
		return nil, tooLarge(len(body), limit)
	}
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...), nil
}

// decode reads one message. A stream that merely ends is an error, so that half
// of a policy is never taken for the whole.
func decode(r io.Reader, v any, limit int) error {
	var length uint32
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return err
	}
	if length == 0 {
		return errEndOfInput
	}
	if int(length) > limit {
		return tooLarge(int(length), limit)
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(r, body); err != nil {
		return err
	}
	return json.Unmarshal(body, v)
}

func tooLarge(size, limit int) error {
	return fmt.Errorf("a message of %d bytes is over the limit of %d", size, limit)
}
