/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The label of a socket. It is kept twice: on the inode, which decides who may use the
 * descriptor, and beside the kernel's struct sock, which outlives the inode and is all that a
 * packet leads to.
 */
#pragma once
#include "check/file.h"

#define AF_UNSPEC 0
#define AF_UNIX 1
#define AF_INET 2
#define AF_INET6 10
#define AF_NETLINK 16
#define AF_PACKET 17
#define AF_ALG 38
#define AF_XDP 44

#define SOCK_STREAM 1
#define SOCK_DGRAM 2
#define SOCK_RAW 3

#define IPPROTO_IP 0
#define IPPROTO_ICMP 1
#define IPPROTO_TCP 6
#define IPPROTO_UDP 17
#define IPPROTO_IPV6 41
#define IPPROTO_ICMPV6 58
#define IPPROTO_MPTCP 262

#define ACCESS_BOTH (ACCESS_READ | ACCESS_WRITE)

#define SOCKET_CLASS_MASK (CLASS_MASK | PRIV_SOCK)

/* Only a multi-level socket has these. An earlier release takes the last two for part of STAMP. */
#define SOCKET_HEARD (1u << 16)	  /* the class is an index into network.heard */
#define SOCKET_ANSWERS (1u << 24) /* it was accepted, and the class is its client's */
#define SOCKET_SERVES (1u << 26)  /* it has had datagrams of another class than its own */

static __always_inline u32 class_of_sock(void *sk)
{
	u32 *class = sk ? bpf_sk_storage_get(&socket_classes, sk, 0, 0) : 0;

	return class ? *class : 0;
}

static __always_inline bool is_kernels_socket(u64 sk)
{
	return READ_BITS(sock, sk, sk_kern_sock);
}

/* It is 0 for a socket with no file, which is the kernel's own. */
static __always_inline u64 inode_of_socket(u64 socket)
{
	return READ(file, READ(socket, socket, file), f_inode);
}

/* object_label() for a socket's inode, without the search that the verifier would have to check. */
static __always_inline u32 socket_label(u64 inode)
{
	struct object_key key = { .subvolume = inode };
	u32 epoch = SETTING(epoch);
	u32 label;

	if (cache_get(inode, epoch, &label))
		return label;
	label = record_get(&key);
	if (!(label & FLAG_UNSURE) && epoch == SETTING(epoch))
		cache_put(inode, epoch, label);
	return label;
}

static __always_inline bool crosses_classes(u32 subject)
{
	return subject & (PRIV_SOCK | PRIV_EXEMPT);
}

/* Whether the subject's traffic has to stay on this host. */
static __always_inline bool is_kept_local(u32 subject)
{
	return subject & CLASS_MASK && !crosses_classes(subject);
}

/* A denial of the current task, with no address to report. */
COMMON int deny_socket(u32 kind, u32 object, u32 access, u32 rule)
{
	struct event_facts facts = {
		.kind = kind,
		.subject = current_subject(),
		.object = object,
		.access = access,
		.rule = rule,
	};

	return deny(&facts, -EACCES);
}

/* The network beyond this host is a 0:0:0 object. */
static __always_inline int deny_network(u32 subject)
{
	return deny_socket(OBJECT_NETWORK, 0, ACCESS_WRITE, unless_equal(subject, 0));
}
