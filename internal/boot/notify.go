package boot

import (
	"context"
	"fmt"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Supervise tells systemd that the agent is ready, and then feeds the watchdog
// for as long as alive returns nil. It returns when ctx ends, or at once if no
// watchdog is set. Outside systemd it does nothing.
func Supervise(ctx context.Context, alive func() error) error {
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		return fmt.Errorf("tell systemd that the agent is ready: %w", err)
	}
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		return fmt.Errorf("read the watchdog's settings: %w", err)
	}
	if limit == 0 {
		return nil
	}
	// Several tries fit in the limit, so one slow answer restarts nothing.
	tick := time.NewTicker(limit / 4)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
			if alive() == nil {
				// A lost message is repeated at the next tick.
				_, _ = daemon.SdNotify(false, daemon.SdNotifyWatchdog)
			}
		}
	}
}
