package agent

import (
	"context"
	"errors"

	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/maps"
	"macagent/internal/sessionlog"
)

// openSessionLog makes the socket that classified sessions log to, and returns
// what serves it.
func (a *agent) openSessionLog(guards *guardian) (serve func(context.Context), _ error) {
	listener, err := control.Listen(sessionlog.SocketPath)
	if err != nil {
		return nil, err
	}
	defer a.maps.Invalidate()
	if err := guards.guard(sessionlog.SocketPath, maps.GuardOpen); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	server := &sessionlog.Server{Maps: a.maps, High: a.Config.MaxIntegrity, Log: a.Log}
	if a.Config.Events.ForwardClassifiedLog {
		server.Forward = a.forwardLine
	}
	return func(ctx context.Context) { server.Serve(ctx, listener) }, nil
}

func (a *agent) forwardLine(c maps.Caller, line string) {
	process := event.Process{PID: c.PID, UID: c.UID, LoginUID: c.LoginUID, CgroupID: c.CgroupID}
	a.events.Audit(event.Event{Action: event.Logged, Process: process, Subject: c.Subject, Message: line})
}
