package service

import (
	"context"

	"macagent/internal/events/query"
	"macagent/internal/labels"
)

// reportHost answers the questions of one report.
type reportHost struct {
	*Service
	ctx    context.Context
	mounts []hostMount
	// clearances spares the name service a question for each group.
	clearances map[uint32][]query.Clearance
}

func (s *Service) newReportHost(ctx context.Context) *reportHost {
	return &reportHost{Service: s, ctx: ctx, mounts: hostMounts(), clearances: map[uint32][]query.Clearance{}}
}

func (h *reportHost) SystemLabel() labels.Label { return h.deps.Config.SystemLabel }

func (h *reportHost) Clearances(user string, uid uint32) []query.Clearance {
	entries, known := h.clearances[uid]
	if known {
		return entries
	}
	ctx, cancel := limitNameService(h.ctx)
	defer cancel()
	grant, _ := h.Policy().Grant(ctx, user, uid) // with no answer, the fix is one for a user who has none
	for _, entry := range grant {
		entries = append(entries, query.Clearance{Key: entry.Key, Clearance: entry.Clearance})
	}
	h.clearances[uid] = entries
	return entries
}

func (h *reportHost) Unit(unit string) (name string, args []string) { return unit, nil }
