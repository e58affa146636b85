package events

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	appName         = "macagent"
	defaultFacility = "authpriv"

	// maxDatagram is the most that UDP carries over IPv4.
	maxDatagram = 65507
	// maxNameInDatagram keeps a record below it however its names are escaped.
	maxNameInDatagram = 1024
)

// syslogFormat makes RFC 5424 messages.
type syslogFormat struct {
	facility int
	body     format
	pid      string
}

func newSyslogFormat(c SinkConfig) syslogFormat {
	f := syslogFormat{facilities[cmp.Or(c.Facility, defaultFacility)], c.format(), strconv.Itoa(os.Getpid())}
	if c.Format != formatCEF {
		// The RFC wants a byte order mark before UTF-8, and JSON parsers
		// refuse one. ASCII needs none.
		f.body = (*renderer).appendASCIIECS
	}
	return f
}

func (f syslogFormat) append(r *renderer, buf []byte, e *Event) []byte {
	buf = strconv.AppendInt(append(buf, '<'), int64(f.facility*8+e.severity()), 10)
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

func newSyslogSink(c SinkConfig) (sink, error) {
	scheme, address, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	if scheme == "udp" {
		return &datagramSink{address: address, format: newSyslogFormat(c)}, nil
	}
	if scheme == "tls" {
		if _, err := c.tlsConfig(); err != nil {
			return nil, err
		}
	}
	return &streamSink{config: c, format: newSyslogFormat(c)}, nil
}

// datagramSink sends one message a datagram, as RFC 5426 has it. Nothing tells
// it whether they arrive.
type datagramSink struct {
	address string
	format  syslogFormat
	buf     []byte
}

func (s *datagramSink) deliver(ctx context.Context, f *feed) error {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", s.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	return f.each(ctx, func(events []Event) error {
		for i := range events {
			if _, err := conn.Write(s.datagram(f.render, events[i])); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *datagramSink) datagram(r *renderer, e Event) []byte {
	if s.buf = s.format.append(r, s.buf[:0], &e); len(s.buf) > maxDatagram {
		for _, name := range []*string{&e.Path, &e.Failure, &e.Process.Executable, &e.Process.Cgroup} {
			*name = tail(*name, maxNameInDatagram)
		}
		e.Truncated = true
		s.buf = s.format.append(r, s.buf[:0], &e)
	}
	return s.buf
}

func (*datagramSink) Close() error { return nil }
