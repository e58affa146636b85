/* SPDX-License-Identifier: GPL-2.0 */
/* A packet as a traffic-control program has it: with its link's header, if the link has one. */
#pragma once
#include "net/read.h"

#define TC_NEXT (-1) /* passes the packet on, to other software's programs too */
#define TC_DROP 2

#define ETHERNET_HEADER 14
#define ETH_P_IP swap16(0x0800)
#define ETH_P_IPV6 swap16(0x86dd)

static __always_inline bool is_ip(struct __sk_buff *skb)
{
	return skb->protocol == ETH_P_IP || skb->protocol == ETH_P_IPV6;
}

/* Or a multicast. The IP header is at "ip". */
static __always_inline bool is_broadcast(struct __sk_buff *skb, u32 ip)
{
	const u8 *destination = (void *)(long)skb->data;

	return ip == ETHERNET_HEADER &&
	       (destination + 1 > (u8 *)(long)skb->data_end || *destination & 1);
}
