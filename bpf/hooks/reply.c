// SPDX-License-Identifier: GPL-2.0
/*
 * What the kernel answers by itself: resets, ICMP errors and echoes. Such a packet reaches no
 * socket, and BPF may not use the LSM hook that the kernel asks as it routes the answer. So this
 * traces the hook's caller. If it is ever skipped, an ICMP answer counts as secret.
 */
#include "net/arrival.h"

BEFORE(security_skb_classify_flow, struct sk_buff *answered)
{
	u64 skb = address(answered);
	struct packet packet = {};
	bool secret;

	read_packet(ip_header_of(skb), READ(sk_buff, skb, head) + READ(sk_buff, skb, tail),
		    &packet);
	secret = packet.format == FORMAT_MALFORMED || is_classified(&packet.label) ||
		 is_stamp(READ(sk_buff, skb, priority));
	hand_on(HAND_SECRET, secret && !is_empty_segment(&packet));
	if (packet.protocol == IPPROTO_TCP && labels_differ() &&
	    !identify_sender(&packet, READ(sk_buff, skb, tc_index)) && packet.is_listed)
		remember_client(&packet);
}
