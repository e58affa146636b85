/* SPDX-License-Identifier: GPL-2.0 */
/* Remembers a client's label for whoever answers it: a multi-level server, or the kernel. */
#pragma once
#include "net/header.h"
#include "net/labeller.h"

#define CLIENT_MASK (CLASS_MASK | SOCKET_HEARD)
#define NO_CLASS (~0u)

static __always_inline const struct classification *label_of_class(u32 class)
{
	return class & SOCKET_HEARD ? &network.heard[class % HEARD_CLASSES] : class_of(class);
}

/*
 * A class for the packet's label, or NO_CLASS. The agent's table may lack the label, and no packet
 * can wait for the agent, so the programs have a table of their own. A race may enter one twice.
 */
__noinline int class_of_client(const struct packet *packet)
{
	struct classification label;
	u32 *known, class;

	if (!packet)
		return NO_CLASS;
	if (packet->class || !is_classified(&packet->label))
		return packet->class & CLASS_MASK;
	label = packet->label; /* on 6.1 a key has to be on the stack */
	known = bpf_map_lookup_elem(&heard, &label);
	if (known)
		return *known;
	if (network.heard_count >= HEARD_CLASSES)
		return failure(NO_CLASS);
	class = __sync_fetch_and_add(&network.heard_count, 1);
	if (class >= HEARD_CLASSES)
		return failure(NO_CLASS);
	network.heard[class] = label;
	class |= SOCKET_HEARD;
	bpf_map_update_elem(&heard, &label, &class, BPF_NOEXIST);
	return class;
}

/* The server's address is left out, since an answer may come from another. */
static __always_inline struct flow_key flow_between(const struct endpoint *client,
						    const struct endpoint *server, u8 protocol)
{
	return (struct flow_key){
		{ client->words[0], client->words[1], client->words[2], client->words[3] },
		client->port,
		server->port,
		protocol,
	};
}

/* How long a datagram keeps other labels from using its port, in ticks of about a second. */
#define FLOW_TICKS 5

static __always_inline u32 current_tick(void)
{
	return bpf_ktime_get_ns() >> 30;
}

/*
 * Returns a fault. An answer to one datagram must not get the label of the next that comes from
 * the same port, so a port changes its label only after a pause.
 */
__noinline int remember_client(const struct packet *packet)
{
	struct flow flow = { class_of_client(packet), current_tick() }, *known;
	struct flow_key key;

	if (!packet || flow.class == NO_CLASS)
		return FAULT_FULL;
	if (packet->format == FORMAT_LOCAL)
		flow.class |= STAMP_LOCAL;
	key = flow_between(&packet->from, &packet->to, packet->protocol);
	known = bpf_map_lookup_elem(&flows, &key);
	if (known && known->class == flow.class) {
		known->tick = flow.tick;
		return FAULT_NONE;
	}
	if (known && packet->protocol == IPPROTO_UDP && flow.tick - known->tick <= FLOW_TICKS)
		return FAULT_DIFFERS;
	return bpf_map_update_elem(&flows, &key, &flow, BPF_ANY) ? failure(FAULT_FULL) : FAULT_NONE;
}

/* The class of the client that a packet answers, perhaps with STAMP_LOCAL, or NO_CLASS. */
static __always_inline u32 client_answered(const struct packet *packet)
{
	struct flow_key key = flow_between(&packet->to, &packet->from, packet->protocol);
	struct flow *flow = bpf_map_lookup_elem(&flows, &key);

	/* An unlabelled segment may have come since, which leaves no trace. */
	if (!flow || (packet->protocol == IPPROTO_TCP && current_tick() - flow->tick > FLOW_TICKS))
		return NO_CLASS;
	return flow->class;
}

/* The kernel handles a packet on one CPU. Only a real-time one lets another task come between. */
enum hand {
	HAND_CLIENT, /* the class of a segment that has reached a multi-level listener */
	HAND_SECRET, /* whether the packet that the kernel is answering has classified bytes */
};

static __always_inline void hand_on(u32 hand, u32 value)
{
	struct in_hand *slot = bpf_map_lookup_elem(&in_hand, &hand);

	if (slot) {
		*(volatile u64 *)&slot->task = bpf_get_current_task();
		*(volatile u32 *)&slot->value = value;
	}
}

static __always_inline u32 handed(u32 hand, u32 otherwise)
{
	struct in_hand *slot = bpf_map_lookup_elem(&in_hand, &hand);
	u32 value;

	if (!slot)
		return otherwise;
	value = *(volatile u32 *)&slot->value;
	return *(volatile u64 *)&slot->task == bpf_get_current_task() ? value : otherwise;
}
