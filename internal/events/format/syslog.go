package format

import (
	"bytes"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"macagent/internal/events/event"
)

const (
	appName = "macagent"

	// MaxDatagram is the most that UDP carries over IPv4.
	MaxDatagram = 65507
	// maxNameInDatagram keeps a record below it however its names are escaped.
	maxNameInDatagram = 1024
)

// Syslog makes RFC 5424 messages.
type Syslog struct {
	facility int
	body     Func
	pid      string
}

// NewSyslog takes the name of the body's format.
func NewSyslog(facility int, body string) Syslog {
	f := Syslog{facility, Named(body), strconv.Itoa(os.Getpid())}
	if body != CEF {
		// The RFC wants a byte order mark before UTF-8, and JSON parsers
		// refuse one. ASCII needs none.
		f.body = (*Renderer).appendASCIIECS
	}
	return f
}

// Append appends one message.
func (f Syslog) Append(r *Renderer, buf []byte, e *event.Event) []byte {
	buf = strconv.AppendInt(append(buf, '<'), int64(f.facility*8+e.Severity()), 10)
	buf = e.Time.UTC().AppendFormat(append(buf, ">1 "...), timestampLayout)
	for _, field := range [...]string{syslogHost(r.host), appName, f.pid, string(e.Action), "- "} {
		buf = append(append(buf, ' '), field...)
	}
	start := len(buf)
	buf = f.body(r, buf, e)
	if bytes.ContainsFunc(buf[start:], func(r rune) bool { return r >= utf8.RuneSelf }) {
		buf = slices.Insert(buf, start, []byte("\ufeff")...)
	}
	return buf
}

// syslogHost returns the host name, or the nil value if the header cannot hold it.
func syslogHost(host string) string {
	if host == "" || strings.ContainsFunc(host, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "-"
	}
	return host
}

// Datagram overwrites buf with a message that fits in one.
func (f Syslog) Datagram(r *Renderer, buf []byte, e event.Event) []byte {
	if buf = f.Append(r, buf[:0], &e); len(buf) > MaxDatagram {
		for _, name := range []*string{&e.Path, &e.HostPath, &e.Tree, &e.Message, &e.Failure, &e.Process.Executable, &e.Process.Cgroup} {
			*name = event.Tail(*name, maxNameInDatagram)
		}
		e.Truncated = true
		buf = f.Append(r, buf[:0], &e)
	}
	return buf
}
