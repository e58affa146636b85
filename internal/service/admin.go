package service

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"

	"macagent/internal/api"
	"macagent/internal/config"
	"macagent/internal/control"
	"macagent/internal/events/event"
	"macagent/internal/labels"
)

func (s *Service) status(ctx context.Context, c Caller, call *control.Call) error {
	stats := s.deps.Maps.Stats()
	status := api.Status{
		Live: true, Mode: config.Enforce, Version: s.deps.Version, PID: os.Getpid(),
		MaxIntegrity: s.Names().High(), SystemLabel: s.deps.Config.SystemLabel,
		Records: stats.Records, MaxRecords: stats.MaxRecords, Failures: stats.Failures,
		Warnings: append([]string{}, s.deps.Registry.Warnings()...),
	}
	status.Warnings = append(status.Warnings, s.deps.Warnings...)
	status.Warnings = append(status.Warnings, s.deps.Network.Warnings()...)
	if s.deps.Maps.Permissive() {
		status.Mode = config.Permissive
	}
	if err := errors.Join(s.deps.Attached(), s.deps.Maps.Live()); err != nil {
		status.Live, status.Problem = false, err.Error()
	}
	if warning := s.applied.Load().warning; warning != "" {
		status.Warnings = append(status.Warnings, warning)
	}
	administrator := c.Privileges.Has(labels.Chmac) || s.needTrust(c) == nil
	tables, warnings := s.tables(administrator)
	status.Tables, status.Warnings = tables, append(status.Warnings, warnings...)
	// A warning may name a classified path.
	if len(status.Warnings) > 0 && !administrator {
		status.Warnings = []string{fmt.Sprintf("%d, shown only to the administrator", len(status.Warnings))}
	}
	s.reviewClearances(ctx, c, &status)
	return call.Send(status)
}

func (s *Service) switchMode(_ context.Context, c Caller, call *control.Call) error {
	var args api.Mode
	if err := call.Args(&args); err != nil {
		return err
	}
	if err := config.CheckMode(args.Mode); err != nil {
		return err
	}
	e := event.Event{Action: event.ModeChanged, Permissive: s.deps.Maps.Permissive()}
	if err := s.needTrust(c); err != nil {
		return s.audit(c, e, cannot(err, "switch to %s mode", args.Mode))
	}
	s.switching.Lock()
	defer s.switching.Unlock()
	e.Permissive = args.Mode == config.Permissive
	if e.Permissive == s.deps.Maps.Permissive() {
		return nil
	}
	s.deps.Maps.SetPermissive(e.Permissive)
	return s.audit(c, e, nil)
}

func (s *Service) unload(_ context.Context, c Caller, call *control.Call) error {
	err := s.needTrust(c)
	if err == nil {
		err = s.deps.Unload()
	}
	if err := s.audit(c, event.Event{Action: event.AgentUnloaded}, cannot(err, "unload")); err != nil {
		return err
	}
	return call.Send(os.Getpid())
}

// backup leaves writing the file to the client, under the client's own label.
func (s *Service) backup(_ context.Context, c Caller, call *control.Call) error {
	if err := s.needTrust(c); err != nil {
		denial := event.Event{Action: event.AccessDenied, Access: labels.Read, Object: s.kernelLabel()}
		return s.audit(c, denial, cannot(err, "back up the labels"))
	}
	out := bufio.NewWriterSize(chunkWriter{call}, chunkSize)
	err := s.deps.Registry.Backup(out)
	if err == nil {
		err = out.Flush()
	}
	return s.audit(c, event.Event{Action: event.BackupMade}, cannot(err, "back up the labels"))
}

const chunkSize = 64 << 10

// chunkWriter sends what is written to it as items.
type chunkWriter struct{ call *control.Call }

func (w chunkWriter) Write(data []byte) (int, error) {
	for sent := 0; sent < len(data); sent += chunkSize {
		if err := w.call.Send(data[sent:min(len(data), sent+chunkSize)]); err != nil {
			return sent, err
		}
	}
	return len(data), nil
}
