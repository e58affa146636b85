package sink

import (
	"strings"
	"testing"
)

func TestHeldFramesFollowTheFraming(t *testing.T) {
	const held = "5 1 2 34 план"
	for framing, want := range map[string]string{"": held, octetCounted: held, newline: "1 2 3\nпл\nан\n"} {
		s := streamSink{config: Config{Framing: framing}}
		if got := string(s.reframe([]byte(held))); got != want {
			t.Errorf("%q: got %q", framing, got)
		}
	}
}

func TestFramingIsChecked(t *testing.T) {
	for want, c := range map[string]Config{
		`"lf" is not octet-counted or newline`: {Type: "syslog", Address: "tcp://a", Framing: "lf"},
		"needs a tcp:// or tls://":             {Type: "syslog", Address: "udp://a", Framing: newline},
		"belong to a syslog sink":              {Type: Stdout, Framing: newline},
		"belong to a file sink":                {Type: Stdout, Group: "adm"},
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
