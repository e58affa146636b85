/* SPDX-License-Identifier: GPL-2.0 */
/* Whose a packet is that did not come through loopback. */
#pragma once
#include "net/client.h"
#include "net/peer.h"
#include "net/read.h"

/* Completes the packet's label, and returns a fault if it cannot be believed. */
__noinline int identify_sender(struct packet *packet, u32 tc_index)
{
	struct peer peer;

	if (!packet || packet->format == FORMAT_MALFORMED)
		return FAULT_MALFORMED;
	/* Its ports are not known. */
	if (packet->format && !is_tcp_or_udp(packet->protocol) && !is_icmp(packet))
		return FAULT_OPTIONS;
	if (packet->format == FORMAT_LOCAL) {
		packet->is_listed = true;
		return tc_index == LABELLED_HERE ? FAULT_NONE : FAULT_FORGED;
	}
	peer = peer_at(&packet->from);
	packet->is_listed = peer.kind;
	if (!format_of(peer))
		return packet->format ? FAULT_UNLISTED : FAULT_NONE;
	if (packet->format) {
		if (packet->format != format_of(peer) || packet->doi != peer.doi)
			return FAULT_FORMAT;
	} else if (format_of(peer) == FORMAT_SINGLE) {
		packet->class = peer.highest;
		packet->label = *class_of(peer.highest);
	} else if (is_here(peer) || is_icmp(packet)) {
		return FAULT_NONE;
	}
	return in_range(peer, &packet->label) ? FAULT_NONE : FAULT_RANGE;
}

/* A multi-level socket takes every label, and has to know which to answer with. */
static __always_inline enum fault serve_client(struct bpf_sock *sk, u32 server,
					       const struct packet *packet)
{
	u32 client, *class;

	if (sk->state == TCP_LISTEN) {
		client = class_of_client(packet);
		hand_on(HAND_CLIENT, client);
		return client == NO_CLASS ? FAULT_FULL : FAULT_NONE;
	}
	if (server & SOCKET_ANSWERS)
		return packet->class & PRIV_SOCK ||
				       same_label(&packet->label, label_of_class(server))
			       ? FAULT_NONE
			       : FAULT_DIFFERS;
	if (packet->protocol != IPPROTO_UDP || !packet->is_listed)
		return FAULT_NONE;
	if (!(server & SOCKET_SERVES) && is_classified(&packet->label) &&
	    !same_label(&packet->label, class_of(server))) {
		class = bpf_sk_storage_get(&socket_classes, sk, 0, 0);
		if (class)
			*class |= SOCKET_SERVES;
	}
	return remember_client(packet);
}
