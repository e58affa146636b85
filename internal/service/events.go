package service

import (
	"context"
	"errors"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/events/query"
	"macagent/internal/labels"
)

// ShowEvents adds the operations that read the audit trail. It must be called
// before Serve.
func (s *Service) ShowEvents(trail query.Trail) {
	s.Handle(api.OpEvents, func(ctx context.Context, c Caller, call *control.Call) error {
		asked, err := s.eventQuery(call)
		if err != nil {
			return err
		}
		err = trail.History(ctx, s.viewer(c), asked.Query, func(lines []byte) error {
			return errors.Join(call.Send(lines), call.Flush())
		})
		if ctx.Err() != nil {
			return query.ErrClosed
		}
		return err
	})
	s.Handle(api.OpReport, func(ctx context.Context, c Caller, call *control.Call) error {
		asked, err := s.eventQuery(call)
		if err != nil {
			return err
		}
		request := query.Request{Filter: asked.Filter, Host: s.newReportHost(ctx), Summarize: asked.Summarize, Fold: asked.Fold}
		report, err := trail.Report(ctx, s.viewer(c), request)
		if err != nil {
			return err
		}
		for i := range report.Groups {
			if err := call.Send(query.Report{Groups: report.Groups[i : i+1]}); err != nil {
				return err
			}
		}
		report.Groups = nil
		return call.Send(report)
	})
}

func (s *Service) eventQuery(call *control.Call) (api.EventQuery, error) {
	var args api.EventQuery
	if err := call.Args(&args); err != nil || args.LabelText == "" {
		return args, err
	}
	label, err := s.Names().Parse(string(args.LabelText))
	args.Label = &label
	return args, err
}

// viewer goes by the labels even in permissive mode, since the trail also holds
// what happened while they were enforced.
func (s *Service) viewer(c Caller) query.Viewer {
	return query.Viewer{
		Subject: c.Subject, UID: c.user.UID, Auditor: s.needTrust(c) == nil,
		MayList: func(fd int) bool {
			dir, err := s.deps.Maps.Inspect(fd)
			return err == nil && decide(c.Subject, dir, labels.Read) == labels.Allowed
		},
	}
}
