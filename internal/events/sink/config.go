// Package sink delivers the events in the spool to their destinations. A new
// kind of sink is a file here and a row in the table of kinds.
package sink

import (
	"fmt"
	"path/filepath"
	"strings"

	"macagent/internal/events/format"
)

// Config describes one destination.
type Config struct {
	Type   string `yaml:"type"`   // the name of a kind
	Format string `yaml:"format"` // ecs (the default) or cef

	// For a file.
	Path      string `yaml:"path"`
	MaxSizeMB int    `yaml:"max_size_mb"`
	Keep      int    `yaml:"keep"`
	Group     string `yaml:"group"` // that may read it

	// For syslog.
	Address    string `yaml:"address"` // udp://, tcp:// or tls://HOST[:PORT]
	Facility   string `yaml:"facility"`
	Framing    string `yaml:"framing"` // octet-counted (the default) or newline
	CAFile     string `yaml:"ca_file"`
	CertFile   string `yaml:"cert_file"`
	KeyFile    string `yaml:"key_file"`
	ServerName string `yaml:"server_name"`
}

// File is the type of a sink that writes to a file, and Stdout that of the default one.
const (
	File   = "file"
	Stdout = "stdout"
)

// kind is one type of sink.
type kind struct {
	name string
	open func(Config, Options) (sink, error)
	// The rest is for a kind that has keys of its own.
	keys     string
	usesKeys func(Config) bool
	validate func(Config) error
	// identify tells two sinks of the kind apart.
	identify func(Config) string
}

var kinds = []kind{
	{name: Stdout, open: openStdout},
	{
		name: File, open: openFile, validate: Config.validateFile,
		keys:     "group, path, max_size_mb and keep",
		usesKeys: func(s Config) bool { return s.Path != "" || s.MaxSizeMB != 0 || s.Keep != 0 || s.Group != "" },
		identify: func(s Config) string { return filepath.Clean(s.Path) },
	},
	{name: "journald", open: openJournal},
	{
		name: "syslog", open: openSyslog, validate: Config.validateSyslog,
		keys:     "framing, address, facility and the TLS keys",
		usesKeys: func(s Config) bool { return s.Address != "" || s.Facility != "" || s.Framing != "" || s.hasTLSKeys() },
		identify: func(s Config) string { return s.Address },
	},
}

func (s Config) kind() (kind, error) {
	var names []string
	for _, k := range kinds {
		if k.name == s.Type {
			return k, nil
		}
		names = append(names, k.name)
	}
	last := len(names) - 1
	return kind{}, fmt.Errorf("type %q is not %s or %s", s.Type, strings.Join(names[:last], ", "), names[last])
}

// Validate reports the first key whose value cannot be used. It reads no file.
func (s Config) Validate() error {
	own, err := s.kind()
	if err != nil {
		return err
	}
	if format.Named(s.Format) == nil {
		return fmt.Errorf("format %q is not ecs or cef", s.Format)
	}
	for _, other := range kinds {
		if other.name != own.name && other.usesKeys != nil && other.usesKeys(s) {
			return fmt.Errorf("%s belong to a %s sink, not to %s", other.keys, other.name, own.name)
		}
	}
	if own.validate == nil {
		return nil
	}
	return own.validate(s)
}

// Name identifies the sink in logs and metrics, and its place in the spool
// from one run to the next.
func (s Config) Name() string {
	if k, err := s.kind(); err == nil && k.identify != nil {
		return k.identify(s)
	}
	return s.Type
}
