package agent

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"macagent/internal/api"
	"macagent/internal/boot"
	"macagent/internal/control"
	"macagent/internal/loader"
	"macagent/internal/login"
	"macagent/internal/policy"
)

// reappliedPath exists once this boot's temporary filesystems have their labels.
var reappliedPath = filepath.Join(filepath.Dir(control.SocketPath), "reapplied")

// ready finishes what the boot waits for, and then lets it go on.
func (a *agent) ready(ctx context.Context, outcome loader.Outcome) error {
	a.publish(a.service.Policy())
	if err := a.Config.Rescue.Remember(a.StateDir); err != nil {
		a.Log.Warnf("only root will get a rescue login if the configuration stops loading: %v", err)
	}
	if err := a.reapply(ctx, outcome); err != nil {
		// Only a running agent can take a corrected policy.
		if !a.maps.Permissive() {
			return fmt.Errorf("%w; start in permissive mode to correct the policy", err)
		}
		a.Log.Warn(err)
	}
	if err := a.service.ResumeServices(ctx); err != nil {
		a.Log.Warn(err) // a labelled service finds out for itself, and does not start
	}
	if err := a.service.ResumeContainers(); err != nil {
		a.Log.Warn(err) // and so does a labelled container
	}
	go func() {
		if err := boot.Supervise(ctx, func() error { return answers(ctx) }); err != nil {
			a.Log.Warn(err)
		}
	}()
	return nil
}

// reapply runs once for each load, so that a restart undoes nobody's relabel.
func (a *agent) reapply(ctx context.Context, outcome loader.Outcome) error {
	if outcome == loader.FirstLoad {
		if err := os.RemoveAll(reappliedPath); err != nil {
			return err
		}
	}
	if _, err := os.Stat(reappliedPath); err == nil {
		return nil
	}
	if err := a.service.Reapply(ctx); err != nil {
		return fmt.Errorf("label the policy's paths on temporary filesystems: %w", err)
	}
	return os.WriteFile(reappliedPath, nil, 0o600)
}

// publish tells logins whom they may let in while the agent is down.
func (a *agent) publish(p *policy.Policy) {
	if err := login.SaveRoster(a.StateDir, p); err != nil {
		a.Log.Warnf("only root can log in while the agent is down: %v", err)
	}
}

// answers makes the kind of request that a login waits for.
func answers(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	_, err := control.Ask[api.Subject](ctx, control.Request{Op: api.OpID})
	return err
}
