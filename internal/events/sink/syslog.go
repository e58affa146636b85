package sink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"macagent/internal/events/event"
	"macagent/internal/events/format"
)

// facilities holds the facility numbers of RFC 5424 under their usual names.
var facilities = map[string]int{
	"user": 1, "daemon": 3, "auth": 4, "authpriv": 10, "audit": 13,
	"local0": 16, "local1": 17, "local2": 18, "local3": 19,
	"local4": 20, "local5": 21, "local6": 22, "local7": 23,
}

const defaultFacility = "authpriv"

var defaultPorts = map[string]string{"udp": "514", "tcp": "514", "tls": "6514"}

func (s Config) validateSyslog() error {
	scheme, _, err := s.endpoint()
	if err != nil {
		return err
	}
	if _, known := facilities[s.Facility]; !known && s.Facility != "" {
		return fmt.Errorf("facility %q is not user, daemon, auth, authpriv, audit or local0 to local7", s.Facility)
	}
	if err := s.validateFraming(scheme); err != nil {
		return err
	}
	if scheme != "tls" && s.hasTLSKeys() {
		return fmt.Errorf("ca_file, cert_file, key_file and server_name need a tls:// address, not %q", s.Address)
	}
	if (s.CertFile == "") != (s.KeyFile == "") {
		return errors.New("a client certificate needs both cert_file and key_file")
	}
	return nil
}

func (s Config) hasTLSKeys() bool {
	return cmp.Or(s.CAFile, s.CertFile, s.KeyFile, s.ServerName) != ""
}

// endpoint splits a syslog address and fills in the transport's default port.
func (s Config) endpoint() (scheme, hostPort string, err error) {
	u, err := url.Parse(s.Address)
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" ||
		!strings.EqualFold(s.Address, u.Scheme+"://"+u.Host) {
		return "", "", fmt.Errorf("address %q is not udp://, tcp:// or tls:// followed by HOST[:PORT]", s.Address)
	}
	port := cmp.Or(u.Port(), defaultPorts[u.Scheme])
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", "", fmt.Errorf("address %q: the port is not between 1 and 65535", s.Address)
	}
	return u.Scheme, net.JoinHostPort(u.Hostname(), port), nil
}

func (s Config) syslogFormat() format.Syslog {
	return format.NewSyslog(facilities[cmp.Or(s.Facility, defaultFacility)], s.Format)
}

func openSyslog(c Config, _ Options) (sink, error) {
	scheme, address, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	if scheme == "udp" {
		return &datagramSink{address: address, format: c.syslogFormat()}, nil
	}
	if scheme == "tls" {
		if _, err := c.tlsConfig(); err != nil {
			return nil, err
		}
	}
	return &streamSink{config: c, format: c.syslogFormat()}, nil
}

// datagramSink sends one message a datagram, as RFC 5426 has it. Nothing tells
// it whether they arrive.
type datagramSink struct {
	address string
	format  format.Syslog
	buf     []byte
}

func (s *datagramSink) deliver(ctx context.Context, f *feed) error {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", s.address)
	if err != nil {
		return err
	}
	defer conn.Close()
	return f.each(ctx, func(events []event.Event) error {
		for i := range events {
			s.buf = s.format.Datagram(f.render, s.buf, events[i])
			if _, err := conn.Write(s.buf); err != nil {
				return err
			}
		}
		return nil
	})
}

func (*datagramSink) Close() error { return nil }
