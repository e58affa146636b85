/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Only a traffic-control program can add bytes to a packet, and one has to be attached to each
 * interface, where other software can remove it. So the programs that cannot be removed decide
 * what a packet is to carry, leave that in its priority as a stamp, and let it go only if they see
 * for themselves that the labeller will be the first to get it.
 */
#pragma once
#include "net/socket.h"

#define STAMP 0xa5000000
#define STAMP_LOCAL (1u << 17) /* use FORMAT_LOCAL, whatever the policy says of the address */
#define STAMP_TRIM (1u << 18)  /* no label: an ICMP error that is to lose the payload it quotes */
#define STAMP_CONTENTS (SOCKET_CLASS_MASK | SOCKET_HEARD | STAMP_LOCAL | STAMP_TRIM)

/* In tc_index, which no wire carries: it tells our own FORMAT_LOCAL from a forged one. */
#define LABELLED_HERE 0xa5a5

static __always_inline bool is_stamp(u32 priority)
{
	return (priority & ~STAMP_CONTENTS) == STAMP;
}

static __always_inline u64 first_egress_program(u64 device)
{
	u64 filters;

	/* A firewall's egress chain runs earlier still, and could change the priority. */
	if (bpf_core_field_exists(struct net_device, nf_hooks_egress) &&
	    READ(net_device, device, nf_hooks_egress))
		return 0;
	if (bpf_core_field_exists(struct net_device, tcx_egress))
		return peek(READ(net_device, device, tcx_egress) +
				    OFFSET(bpf_mprog_entry, fp_items),
			    8);
	if (!bpf_core_field_exists(struct net_device, miniq_egress))
		return 0;
	/*
	 * cls_bpf is a module, so its types cannot be relocated. Its root starts with a list, whose
	 * nodes follow a program's address. Anything else leads to no id of ours.
	 */
	filters = READ(mini_Qdisc, READ(net_device, device, miniq_egress), filter_list);
	return peek(peek(READ(tcf_proto, filters, root), 8) - 8, 8);
}

/* The side of the labeller that the packet will meet, or SIDES if it will meet none. */
static __always_inline u32 side_ahead(u64 skb)
{
	u64 program = first_egress_program(READ(sk_buff, skb, dev));
	u32 id = READ(bpf_prog_aux, READ(bpf_prog, program, aux), id);

	for (u32 side = 0; id && side < SIDES; side++)
		if (id == network.labellers[side][0] || id == network.labellers[side][1])
			return side;
	return SIDES;
}

__noinline int labeller_ahead(u64 skb)
{
	return side_ahead(skb);
}

/* Has the agent look at the interfaces again. */
static __always_inline void ring_for_agent(void)
{
	u64 nothing = 0;

	if (!bpf_ringbuf_query(&network_bell, BPF_RB_AVAIL_DATA))
		bpf_ringbuf_output(&network_bell, &nothing, sizeof(nothing), 0);
}

/*
 * A network namespace becomes a container, and gets labellers, with its first classified socket.
 * One that belongs to another user namespace does not: its owner could give it any address.
 */
static __always_inline void note_network(u64 sk)
{
	u64 net = READ(sock, sk, __sk_common.skc_net.net);
	u64 cookie = READ(net, net, net_cookie);
	u32 inode = READ(net, net, ns.inum);
	u64 *known = bpf_map_lookup_elem(&networks, &inode);

	if ((known && *known == cookie) || READ(user_namespace, READ(net, net, user_ns), level))
		return;
	if (bpf_map_update_elem(&networks, &inode, &cookie, BPF_ANY))
		failure(0);
	ring_for_agent();
}
