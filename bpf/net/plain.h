/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The short way for most packets: whole TCP and UDP over IPv4, between a socket of one class and an
 * address that was looked up lately. It refuses nothing. False means "take the long way".
 */
#pragma once
#include "net/departure.h"
#include "net/frame.h"
#include "net/resize.h"

/* Whether the address is a peer's that takes the class, in an option or for class 0 with none. */
static __always_inline bool takes_class(u32 address, u32 class, struct peer *peer)
{
	u64 word;

	if (!recall_address(address, recent_tag(address), &word))
		return false;
	*peer = as_peer(word);
	if (format_of(*peer) != FORMAT_GOST && format_of(*peer) != FORMAT_CIPSO)
		return !class && !format_of(*peer);
	return in_bounds(*peer, class_of(class));
}

static __always_inline bool is_whole(const struct ipv4_header *header)
{
	return !has_any(header->fragment, swap16(IPV4_MORE_FRAGMENTS | IPV4_OFFSET_MASK));
}

/*
 * The version is left to the caller. Of the segments that belong to no established connection,
 * some have to be remembered and some are the kernel's own answers.
 */
static __always_inline bool is_ordinary_traffic(const struct ipv4_header *header,
						const struct bpf_sock *sk)
{
	return is_whole(header) &&
	       (header->protocol == IPPROTO_UDP ||
		(header->protocol == IPPROTO_TCP && sk && sk->state == TCP_ESTABLISHED));
}

/* send_off(), for a packet that is not for loopback. */
static __always_inline bool plainly_leaves(struct __sk_buff *skb, u32 sender)
{
	struct ipv4_header *header;
	struct peer peer;
	u32 side;

	if (sender > CLASS_MASK || !find_ipv4_header(skb, 0, &header) ||
	    header->first != IPV4_PLAIN || !is_whole(header) || !is_tcp_or_udp(header->protocol) ||
	    !takes_class(header->to, sender, &peer))
		return false;
	if (!sender)
		return !is_stamp(skb->priority); /* a forged one is removed on the long way */
	if (header->protocol == IPPROTO_UDP && is_encrypted(address(skb), true))
		return false;
	side = side_ahead(address(skb));
	if (side != SIDE_OUTER && (side == SIDES || is_here(peer)))
		return false;
	skb->priority = STAMP | sender;
	return true;
}

/* The packet has just the option that this host would write for the receiver, so it needs no parsing. */
static __always_inline bool plainly_arrives(struct __sk_buff *skb, const struct bpf_sock *sk,
					    u32 receiver)
{
	struct ipv4_header *header;
	struct option option = {};
	const u32 *word;
	struct peer peer;

	if (receiver > CLASS_MASK || !find_ipv4_header(skb, 0, &header) ||
	    !is_ordinary_traffic(header, sk) || !takes_class(header->from, receiver, &peer))
		return false;
	if (receiver)
		write_ipv4_label(&option, format_of(peer), peer.doi, class_of(receiver));
	if (header->first != IPV4_PLAIN + option.size / 4)
		return false;
	word = (const u32 *)(header + 1);
#pragma unroll
	for (u32 at = 0; at < IPV4_WORDS; at++, word++) {
		if (4 * at == option.size)
			break;
		if ((void *)(word + 1) > (void *)(long)skb->data_end || *word != option.words[at])
			return false;
	}
	return true;
}

#define NOT_LABELLED 1

/* Labels a frame for Ethernet that will still fit its path. Returns a verdict, or NOT_LABELLED. */
static __always_inline int plainly_label(struct __sk_buff *skb, u32 class)
{
	const u32 ip = ETHERNET_HEADER;
	struct option option = {};
	struct ipv4_header *header;
	struct peer peer;
	u32 length;

	if (skb->protocol != ETH_P_IP || skb->gso_size ||
	    ip_header_of(address(skb)) - start_of(skb) != ip ||
	    !find_ipv4_header(skb, ip, &header) || header->first != IPV4_PLAIN ||
	    !is_ordinary_traffic(header, skb->sk) || is_broadcast(skb, ip) ||
	    !takes_class(header->to, class, &peer))
		return NOT_LABELLED;
	write_ipv4_label(&option, format_of(peer), peer.doi, class_of(class));
	length = skb->len - ip + option.size;
	if (length > SMALLEST_MTU && length > path_mtu(address(skb), true))
		return NOT_LABELLED;
	skb->priority = 0;
	skb->tc_index = LABELLED_HERE;
	return insert_ipv4_option(skb, ip, &option, 0) ? failure(TC_DROP) : TC_NEXT;
}
