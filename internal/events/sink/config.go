package events

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Config is the "events" section of the agent's configuration. The zero value
// writes ECS JSON to standard output and serves no metrics.
type Config struct {
	// SpoolMB bounds the spool in the state directory, which is both the
	// history behind "macagent events" and the backlog of every sink.
	SpoolMB int           `yaml:"spool_mb"`
	Sinks   []SinkConfig  `yaml:"sinks"`
	Metrics MetricsConfig `yaml:"metrics"`
}

// SinkConfig describes one destination.
type SinkConfig struct {
	Type   string `yaml:"type"`   // stdout, file, journald or syslog
	Format string `yaml:"format"` // ecs (the default) or cef

	// For a file.
	Path      string `yaml:"path"`
	MaxSizeMB int    `yaml:"max_size_mb"`
	Keep      int    `yaml:"keep"`

	// For syslog.
	Address    string `yaml:"address"` // udp://, tcp:// or tls://HOST[:PORT]
	Facility   string `yaml:"facility"`
	CAFile     string `yaml:"ca_file"`
	CertFile   string `yaml:"cert_file"`
	KeyFile    string `yaml:"key_file"`
	ServerName string `yaml:"server_name"`
}

// MetricsConfig switches on the Prometheus endpoint.
type MetricsConfig struct {
	// Listen is a loopback address and port. Empty means off.
	Listen string `yaml:"listen"`
}

const (
	sinkStdout   = "stdout"
	sinkFile     = "file"
	sinkJournald = "journald"
	sinkSyslog   = "syslog"

	formatECS = "ecs"
	formatCEF = "cef"

	defaultSpoolMB   = 64
	defaultMaxSizeMB = 100
	defaultKeep      = 5

	maxMB    = 1 << 16
	maxKeep  = 1000
	maxSinks = 16
)

// facilities holds the facility numbers of RFC 5424 under their usual names.
var facilities = map[string]int{
	"user": 1, "daemon": 3, "auth": 4, "authpriv": 10, "audit": 13,
	"local0": 16, "local1": 17, "local2": 18, "local3": 19,
	"local4": 20, "local5": 21, "local6": 22, "local7": 23,
}

var defaultPorts = map[string]string{"udp": "514", "tcp": "514", "tls": "6514"}

// Validate reports the first key whose value cannot be used. It reads no file.
func (c Config) Validate() error {
	if c.SpoolMB < 0 || c.SpoolMB > maxMB {
		return fmt.Errorf("events.spool_mb: %d is not between 1 and %d", c.SpoolMB, maxMB)
	}
	if len(c.Sinks) > maxSinks {
		return fmt.Errorf("events.sinks: %d sinks given, the limit is %d", len(c.Sinks), maxSinks)
	}
	seen := map[string]bool{}
	for i, s := range c.Sinks {
		if err := s.validate(); err != nil {
			return fmt.Errorf("events.sinks[%d]: %w", i, err)
		}
		if seen[s.name()] {
			return fmt.Errorf("events.sinks[%d]: %q is already a sink", i, s.name())
		}
		seen[s.name()] = true
	}
	return c.Metrics.validate()
}

func (m MetricsConfig) validate() error {
	if m.Listen == "" {
		return nil
	}
	addr, err := netip.ParseAddrPort(m.Listen)
	if err != nil || !addr.Addr().IsLoopback() || addr.Port() == 0 {
		return fmt.Errorf("events.metrics.listen: %q is not a loopback address and port, such as 127.0.0.1:9464", m.Listen)
	}
	return nil
}

func (s SinkConfig) validate() error {
	if !slices.Contains([]string{sinkStdout, sinkFile, sinkJournald, sinkSyslog}, s.Type) {
		return fmt.Errorf("type %q is not stdout, file, journald or syslog", s.Type)
	}
	if s.Format != "" && s.Format != formatECS && s.Format != formatCEF {
		return fmt.Errorf("format %q is not ecs or cef", s.Format)
	}
	if s.Type != sinkFile && (s.Path != "" || s.MaxSizeMB != 0 || s.Keep != 0) {
		return fmt.Errorf("path, max_size_mb and keep belong to a file sink, not to %s", s.Type)
	}
	if s.Type != sinkSyslog && (s.Address != "" || s.Facility != "" || s.hasTLSKeys()) {
		return fmt.Errorf("address, facility and the TLS keys belong to a syslog sink, not to %s", s.Type)
	}
	switch s.Type {
	case sinkFile:
		return s.validateFile()
	case sinkSyslog:
		return s.validateSyslog()
	}
	return nil
}

func (s SinkConfig) validateFile() error {
	switch {
	case !filepath.IsAbs(s.Path):
		return fmt.Errorf("path %q is not absolute", s.Path)
	case s.MaxSizeMB < 0 || s.MaxSizeMB > maxMB:
		return fmt.Errorf("max_size_mb %d is not between 1 and %d", s.MaxSizeMB, maxMB)
	case s.Keep < 0 || s.Keep > maxKeep:
		return fmt.Errorf("keep %d is not between 1 and %d", s.Keep, maxKeep)
	}
	return nil
}

func (s SinkConfig) validateSyslog() error {
	scheme, _, err := s.endpoint()
	if err != nil {
		return err
	}
	if _, known := facilities[s.Facility]; !known && s.Facility != "" {
		return fmt.Errorf("facility %q is not user, daemon, auth, authpriv, audit or local0 to local7", s.Facility)
	}
	if scheme != "tls" && s.hasTLSKeys() {
		return fmt.Errorf("ca_file, cert_file, key_file and server_name need a tls:// address, not %q", s.Address)
	}
	if (s.CertFile == "") != (s.KeyFile == "") {
		return errors.New("a client certificate needs both cert_file and key_file")
	}
	return nil
}

func (s SinkConfig) hasTLSKeys() bool {
	return cmp.Or(s.CAFile, s.CertFile, s.KeyFile, s.ServerName) != ""
}

// endpoint splits a syslog address and fills in the transport's default port.
func (s SinkConfig) endpoint() (scheme, hostPort string, err error) {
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

// name identifies the sink in logs and metrics, and its place in the spool
// from one run to the next.
func (s SinkConfig) name() string {
	switch s.Type {
	case sinkFile:
		return filepath.Clean(s.Path)
	case sinkSyslog:
		return s.Address
	}
	return s.Type
}
