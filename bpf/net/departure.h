/* SPDX-License-Identifier: GPL-2.0 */
/* Whether a packet may leave by an interface other than loopback, and with which stamp. */
#pragma once
#include "net/client.h"
#include "net/peer.h"

#define IPSKB_XFRM_TRANSFORMED 4
#define IP6SKB_XFRM_TRANSFORMED 1

/* The kernel copies a CIPSO option from a connection's first segment into all that it sends. */
static __always_inline bool is_own_label(const struct packet *packet, struct peer peer,
					 const struct classification *label)
{
	return packet->format == FORMAT_CIPSO && format_of(peer) == FORMAT_CIPSO &&
	       packet->doi == peer.doi && same_label(&packet->label, label);
}

/* IPsec comes before this program. Wrapped in UDP, it would be labelled only on the outside. */
static __always_inline bool is_encrypted(u64 skb, bool ipv4)
{
	u64 notes = skb + OFFSET(sk_buff, cb);

	return ipv4 ? READ(inet_skb_parm, notes, flags) & IPSKB_XFRM_TRANSFORMED
		    : READ(inet6_skb_parm, notes, flags) & IP6SKB_XFRM_TRANSFORMED;
}

static __always_inline enum fault stamp_for_peer(struct __sk_buff *skb, const struct packet *packet,
						 struct peer peer, u32 sender)
{
	bool in_its_range = format_of(peer) && in_range(peer, label_of_class(sender));
	u32 side;

	if (!in_its_range && !is_here(peer))
		return FAULT_RANGE;
	/* Options can reroute a packet. */
	if ((packet->format ? packet->has_other_options : packet->has_options) ||
	    !is_tcp_or_udp(packet->protocol) ||
	    (packet->protocol == IPPROTO_UDP && is_encrypted(address(skb), packet->ipv4)))
		return FAULT_OPTIONS;
	side = labeller_ahead(address(skb));
	if (side == SIDES)
		return in_its_range || !(sender & PRIV_SOCK) ? FAULT_NO_LABELLER : FAULT_UNLISTED;
	if (is_here(peer) && side == SIDE_INNER && !packet->format && !(sender & SOCKET_HEARD))
		sender |= STAMP_LOCAL;
	else if (!in_its_range)
		return format_of(peer) ? FAULT_RANGE : FAULT_UNLISTED;
	skb->priority = STAMP | sender;
	return FAULT_NONE;
}

/* Returns a fault, and leaves the sender's label in the packet for the event. */
__noinline int send_off(struct __sk_buff *skb, struct packet *packet, u32 socket, u32 state)
{
	u32 sender = socket & (socket & SOCKET_ANSWERS ? CLIENT_MASK : SOCKET_CLASS_MASK);
	struct peer peer;
	enum fault fault;

	if (!packet)
		return FAULT_MALFORMED;
	peer = peer_at(&packet->to);
	fault = FAULT_NONE;
	if (sender & PRIV_SOCK && (state == TCP_LISTEN || packet->protocol == IPPROTO_UDP)) {
		u32 client = client_answered(packet);

		if (client != NO_CLASS)
			sender = client & CLIENT_MASK;
		else if (peer.kind && socket & SOCKET_SERVES)
			fault = FAULT_NO_CLIENT;
	}
	if (packet->format && !is_own_label(packet, peer, label_of_class(sender)))
		fault = FAULT_FORGED;
	/* Only a raw socket's is one already. It could give a classified datagram a new header. */
	if (peer.kind && packet->is_fragment)
		fault = FAULT_FORGED;
	packet->class = sender;
	packet->label = *label_of_class(sender);
	if (fault)
		return fault;

	if (!sender)
		return !peer.kind || is_here(peer) || is_icmp(packet) ||
				       in_range(peer, &packet->label)
			       ? FAULT_NONE
			       : FAULT_RANGE;
	fault = peer.kind ? stamp_for_peer(skb, packet, peer, sender) : FAULT_UNLISTED;
	if (fault == FAULT_NO_LABELLER)
		ring_for_agent();
	/* What cannot be labelled for its destination, priv_sock sends bare. */
	if (sender & PRIV_SOCK && !packet->format &&
	    (fault != FAULT_NO_LABELLER || !(sender & CLASS_MASK)))
		return FAULT_NONE;
	return fault;
}
