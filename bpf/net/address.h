/* SPDX-License-Identifier: GPL-2.0 */
/* IP addresses. An IPv4 address is held in its IPv6-mapped form, so one test serves both. */
#pragma once
#include "net/socket.h"

#define IPV4_MAPPED __builtin_bswap32(0xffff)
#define IPV4_LOOPBACK __builtin_bswap32(0x7f000001)
#define IPV6_LOOPBACK __builtin_bswap32(1)

/* In network order. */
struct endpoint {
	u32 words[4];
	u16 port;
};

static __always_inline void set_ipv4(struct endpoint *end, u32 address)
{
	end->words[0] = end->words[1] = 0;
	end->words[2] = IPV4_MAPPED;
	end->words[3] = address;
}

static __always_inline bool is_ipv4(const struct endpoint *end)
{
	return !(end->words[0] | end->words[1]) && end->words[2] == IPV4_MAPPED;
}

/* As a destination, the unspecified address means loopback too. */
static __always_inline bool is_loopback(const struct endpoint *end)
{
	if (is_ipv4(end))
		return !end->words[3] || (u8)end->words[3] == 127;
	return !(end->words[0] | end->words[1] | end->words[2] | (end->words[3] & ~IPV6_LOOPBACK));
}

/* Denies traffic between two classes. Only in a system call is the current task the sender. */
__noinline int deny_traffic(u32 from, u32 to, const struct endpoint *destination, u32 in_call,
			    u32 fault)
{
	struct event_facts facts = {
		.kind = OBJECT_NETWORK,
		.subject = from & CLASS_MASK,
		.object = to & CLASS_MASK,
		.access = ACCESS_WRITE,
		.rule = unless_equal(from, to) ?: RULE_LEVEL,
		.fault = fault,
		.family = AF_INET6,
		.no_process = !in_call,
	};

	if (in_call && same_class(current_subject(), from))
		facts.subject = current_subject();
	if (destination) {
		__builtin_memcpy(facts.address, destination->words, sizeof(facts.address));
		facts.port = __builtin_bswap16(destination->port);
	}
	return deny(&facts, -EACCES);
}
