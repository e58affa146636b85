package service

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"macagent/internal/api"
	"macagent/internal/control"
	"macagent/internal/labels"
	"macagent/internal/maps"
	"macagent/internal/network"
	"macagent/internal/policy"
)

// applyPeers puts a stored policy's peers in force.
func (s *Service) applyPeers(peers []policy.Peer, call *control.Call) error {
	if err := s.deps.Network.SetPeers(peers); err != nil {
		return fmt.Errorf("the policy is stored, but its peers are not all in force: %w", err)
	}
	for _, warning := range slices.Concat(network.Cautions(peers), s.deps.Network.Warnings()) {
		_ = call.Send(api.Progress{Warning: warning}) // the differences that follow fail too
	}
	return nil
}

// explainAddress needs chmac, as export does: the answer tells of the policy.
// A caller may always ask about its own label, since it could simply try.
func (s *Service) explainAddress(_ context.Context, c Caller, call *control.Call) error {
	var q api.AddressQuestion
	if err := call.Args(&q); err != nil {
		return err
	}
	if !q.Address.IsValid() {
		return errors.New("bad request: there is no address")
	}
	subject, err := s.parseSubject(q.Subject)
	if err != nil {
		return err
	}
	unprivileged := c.need(labels.Chmac)
	if unprivileged != nil && subject.Classification != c.Classification {
		return cannot(unprivileged, "explain an address for another classification")
	}
	address := q.Address.Unmap().WithZone("")
	e := &api.Explanation{
		Step: "connect", Component: control.Name(address.String()), Subject: s.show(subject.Label),
		Permissive: s.deps.Maps.Permissive(),
	}
	var object labels.Classification
	e.Rule, object, e.Reasons = s.judgeAddress(subject, address)
	if unprivileged != nil {
		object, e.Reasons = labels.Classification{}, []string{}
	}
	e.Object = s.show(labels.Label{Classification: object})
	return call.Send(e)
}

// judgeAddress follows send_off in bpf/net/departure.h. The object is the most that may go there.
func (s *Service) judgeAddress(subject labels.Subject, address netip.Addr) (labels.Rule, labels.Classification, []string) {
	entry := s.deps.Network.Lookup(address)
	if entry.Here || address.IsLoopback() || address.IsUnspecified() {
		return labels.Allowed, subject.Classification, []string{
			"the address is this host's or a container's, where sockets of equal classification and multi-level ones can be reached",
		}
	}
	peer := policy.Peer{Format: policy.NoFormat}
	reasons := []string{"the address is not a listed peer's, so it is unclassified"}
	if entry.Format != maps.NoPeer {
		peer, _ = policy.PeerAt(s.Policy().Peers, address)
		reasons = []string{fmt.Sprintf("the peer %s has %s", peer.Address, peer.Describe(s.Names()))}
	}
	rule := labels.Allowed
	switch allowed := peer.Allows(subject.Classification); {
	case allowed && peer.Format != policy.NoFormat && subject.Classification != labels.Classification{}:
		reasons = append(reasons, "packets carry the subject's classification")
	case allowed:
		reasons = append(reasons, "packets carry no label")
	case subject.Privileges.Has(labels.PrivSock):
		reasons = append(reasons, "priv_sock lets the subject send there all the same, with no label")
	case subject.Level < peer.MinLevel || subject.Level > peer.MaxLevel:
		rule, reasons = labels.RuleLevel, append(reasons, "the subject's level "+s.Names().FormatLevel(subject.Level)+" may not go there")
	default:
		rule = labels.RuleCategories
		reasons = append(reasons, "the subject's categories "+s.Names().FormatCategories(subject.Categories)+" may not go there")
	}
	return rule, peer.Highest(), reasons
}
