/* SPDX-License-Identifier: GPL-2.0 */
/* The socket that a packet or a connect is bound for, and the event when it may not go there. */
#pragma once
#include "net/header.h"

#define LOOPBACK_IFINDEX 1 /* in every network namespace */
#define BPF_F_CURRENT_NETNS (-1L)

#define NO_RECEIVER (~0u)

/* The socket that would get the packet, which has to be released. */
static __always_inline struct bpf_sock *receiver_of(void *context, const struct packet *packet,
						    bool tcp)
{
	struct bpf_sock_tuple tuple = {};
	u32 size = sizeof(tuple.ipv6);

	if (is_ipv4(&packet->to)) {
		size = sizeof(tuple.ipv4);
		tuple.ipv4.from = packet->from.words[3];
		tuple.ipv4.to = packet->to.words[3] ?: IPV4_LOOPBACK;
		tuple.ipv4.from_port = packet->from.port;
		tuple.ipv4.to_port = packet->to.port;
	} else {
		__builtin_memcpy(tuple.ipv6.from, packet->from.words, sizeof(tuple.ipv6.from));
		__builtin_memcpy(tuple.ipv6.to, packet->to.words, sizeof(tuple.ipv6.to));
		if (is_loopback(&packet->to))
			tuple.ipv6.to[3] = IPV6_LOOPBACK;
		tuple.ipv6.from_port = packet->from.port;
		tuple.ipv6.to_port = packet->to.port;
	}
	return tcp ? bpf_sk_lookup_tcp(context, &tuple, size, BPF_F_CURRENT_NETNS, 0)
		   : bpf_sk_lookup_udp(context, &tuple, size, BPF_F_CURRENT_NETNS, 0);
}

static __always_inline u32 class_of_receiver(void *context, const struct packet *packet, bool tcp)
{
	struct bpf_sock *sk = receiver_of(context, packet, tcp);
	u32 class;

	if (!sk)
		return NO_RECEIVER;
	class = class_of_sock(sk);
	bpf_sk_release(sk);
	return class;
}

/* Denies a packet with no call to fail. Its label may be one that the agent has never seen. */
__noinline int deny_packet(const struct packet *packet, u32 receiver, u32 fault)
{
	struct event_facts facts = {
		.kind = OBJECT_NETWORK,
		.object = receiver & SOCKET_HEARD ? 0 : receiver & CLASS_MASK,
		.access = ACCESS_WRITE,
		.rule = RULE_LEVEL,
		.family = AF_INET6,
		.no_process = true,
		.fault = fault,
	};

	if (!packet)
		return -EACCES;
	if (packet->label.level == class_of(facts.object)->level &&
	    packet->label.categories != class_of(facts.object)->categories)
		facts.rule = RULE_CATEGORIES;
	facts.level = packet->label.level;
	facts.subject = packet->label.categories;
	facts.peer = packet->label.categories >> 32;
	facts.port = swap16(packet->to.port);
	if (fault & FAULT_ARRIVING)
		__builtin_memcpy(facts.address, packet->from.words, sizeof(facts.address));
	else
		__builtin_memcpy(facts.address, packet->to.words, sizeof(facts.address));
	return deny(&facts, -EACCES);
}
