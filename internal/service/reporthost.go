package service

import (
	"context"

	"macagent/internal/events/query"
	"macagent/internal/labels"
	"macagent/internal/policy"
)

// reportHost answers the questions of one report.
type reportHost struct {
	agent  *Service
	ctx    context.Context
	mounts []hostMount
	// clearances spares the name service a question for each group.
	clearances map[uint32][]query.Clearance
}

func (s *Service) newReportHost(ctx context.Context) *reportHost {
	return &reportHost{agent: s, ctx: ctx, mounts: hostMounts(), clearances: map[uint32][]query.Clearance{}}
}

func (h *reportHost) SystemLabel() labels.Label { return h.agent.deps.Config.SystemLabel }

func (h *reportHost) Clearances(user string, uid uint32) []query.Clearance {
	entries, known := h.clearances[uid]
	if known {
		return entries
	}
	ctx, cancel := limitNameService(h.ctx)
	defer cancel()
	grant, _ := h.agent.Policy().Grant(ctx, user, uid) // with no answer, the fix is one for a user who has none
	for _, entry := range grant {
		entries = append(entries, query.Clearance{Key: entry.Key, Clearance: entry.Clearance})
	}
	h.clearances[uid] = entries
	return entries
}

func (h *reportHost) Service(unit string) (string, policy.Service) {
	return h.agent.Policy().Service(unit)
}
