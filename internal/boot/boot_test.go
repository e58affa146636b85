package boot

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestParseSwitch(t *testing.T) {
	for cmdline, want := range map[string]Switch{
		"":                               Unset,
		"ro quiet\n":                     Unset,
		"ro macagent.mode=off\n":         Off,
		"macagent.mode=permissive quiet": Permissive,
		"macagent.mode=off macagent.mode=permissive": Off,
		"macagent.mode=of":                           Unset,
		"macagent.mode=offline":                      Unset,
		"x.macagent.mode=off":                        Unset,
	} {
		if got := parseSwitch(cmdline); got != want {
			t.Errorf("parseSwitch(%q) = %q, want %q", cmdline, got, want)
		}
	}
}

func TestWatchdogIsFedOnlyWhileAlive(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notify")
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", "4000")

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	probes := 0
	err = Supervise(ctx, func() error {
		if probes++; probes == 2 {
			return nil
		}
		if probes == 5 {
			cancel()
		}
		return errors.New("stuck")
	})
	if err != nil {
		t.Fatal(err)
	}

	if _, err := systemd.WriteTo([]byte("end"), systemd.LocalAddr()); err != nil {
		t.Fatal(err)
	}
	if err := systemd.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	var got []string
	for !slices.Contains(got, "end") {
		message := make([]byte, 64)
		n, err := systemd.Read(message)
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, string(message[:n]))
	}
	if want := []string{"READY=1", "WATCHDOG=1", "end"}; !slices.Equal(got, want) {
		t.Errorf("systemd received %q, want %q", got, want)
	}
}
