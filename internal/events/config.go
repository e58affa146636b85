package events

import (
	"fmt"
	"net/netip"

	"macagent/internal/events/sink"
)

// Config is the "events" section of the agent's configuration. The zero value
// writes ECS JSON to standard output and serves no metrics.
type Config struct {
	// SpoolMB bounds the spool in the state directory, which is both the
	// history behind "macagent events" and the backlog of every sink.
	SpoolMB int           `yaml:"spool_mb"`
	Sinks   []sink.Config `yaml:"sinks"`
	Metrics MetricsConfig `yaml:"metrics"`
	// ForwardClassifiedLog makes events of what classified sessions give to syslog.
	ForwardClassifiedLog bool `yaml:"forward_classified_log"`
}

// MetricsConfig switches on the Prometheus endpoint.
type MetricsConfig struct {
	// Listen is a loopback address and port. Empty means off.
	Listen string `yaml:"listen"`
}

const (
	defaultSpoolMB = 64
	maxSpoolMB     = 1 << 16
	maxSinks       = 16
)

// Validate reports the first key whose value cannot be used. It reads no file.
func (c Config) Validate() error {
	if c.SpoolMB < 0 || c.SpoolMB > maxSpoolMB {
		return fmt.Errorf("events.spool_mb: %d is not between 1 and %d", c.SpoolMB, maxSpoolMB)
	}
	if len(c.Sinks) > maxSinks {
		return fmt.Errorf("events.sinks: %d sinks given, the limit is %d", len(c.Sinks), maxSinks)
	}
	seen := map[string]bool{}
	for i, s := range c.Sinks {
		if err := s.Validate(); err != nil {
			return fmt.Errorf("events.sinks[%d]: %w", i, err)
		}
		if seen[s.Name()] {
			return fmt.Errorf("events.sinks[%d]: %q is already a sink", i, s.Name())
		}
		seen[s.Name()] = true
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
