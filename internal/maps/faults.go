package maps

import (
	"fmt"
	"net/netip"
	"strings"

	"macagent/internal/labels"
)

// faultArriving is FAULT_ARRIVING of bpf/abi/event.h.
const faultArriving = 0x80

var faults = map[bpfFault]string{
	bpfFaultFAULT_DIFFERS:     "is not of the receiver's classification",
	bpfFaultFAULT_UNLISTED:    "is labelled, and that address is not a listed peer",
	bpfFaultFAULT_RANGE:       "is outside the peer's range",
	bpfFaultFAULT_FORMAT:      "has a label in another format or DOI than the peer's",
	bpfFaultFAULT_MALFORMED:   "has a malformed label",
	bpfFaultFAULT_FORGED:      "has a forged label or header",
	bpfFaultFAULT_OPTIONS:     "has other IP options, uses IPsec, or is neither TCP nor UDP",
	bpfFaultFAULT_NO_LABELLER: "would leave by an interface that has no labeller, or another filter before it",
	bpfFaultFAULT_NO_CLIENT:   "comes from a multi-level server and answers no known client",
	bpfFaultFAULT_FULL:        "has a label that there is no room to remember",
	bpfFaultFAULT_TUNNEL:      "is for a tunnel, whose contents would lose the label",
}

// readFault completes the event of a refused packet.
func (r *KernelEvent) readFault(fault, level uint8) {
	if fault == 0 {
		return
	}
	if r.PID == 0 {
		r.PacketLabel = &labels.Classification{Level: level, Categories: labels.Categories(r.Peer)<<32 | labels.Categories(r.Subject)}
		r.Subject, r.Peer = 0, 0
	}
	what := faults[bpfFault(fault&^faultArriving)]
	if fault&faultArriving == 0 {
		r.Cause = fmt.Sprintf("a packet to %s %s", r.Address, what)
		return
	}
	r.Cause = fmt.Sprintf("a packet from %s to port %d %s", r.Address.Addr(), r.Address.Port(), what)
	r.Source, r.Address = r.Address.Addr(), netip.AddrPort{}
}

// IsCauseOfLabel reports whether a packet was refused for the label that it has,
// rather than for its form or for the way in which the hosts are set up.
func IsCauseOfLabel(cause string) bool {
	return strings.HasSuffix(cause, faults[bpfFaultFAULT_DIFFERS]) || strings.HasSuffix(cause, faults[bpfFaultFAULT_RANGE])
}
