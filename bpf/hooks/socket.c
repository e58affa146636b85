// SPDX-License-Identifier: GPL-2.0
/* Which sockets a subject may make, which it may use, and which addresses it may name. */
#include "net/plain.h"

#define NETLINK_ROUTE 0
#define NETLINK_SOCK_DIAG 4
#define NETLINK_AUDIT 9

#define PF_MEMALLOC 0x800
#define SOL_SOCKET 1
#define SO_SNDBUFFORCE 32
#define SO_RCVBUFFORCE 33

#define IP_ADD_MEMBERSHIP 35
#define IP_ADD_SOURCE_MEMBERSHIP 39
#define IPV6_ADD_MEMBERSHIP 20
#define IPV6_JOIN_ANYCAST 27
#define MCAST_JOIN_GROUP 42
#define MCAST_JOIN_SOURCE_GROUP 46

/* The starts of sockaddr_in, sockaddr_in6 and sockaddr_nl. */
struct socket_name {
	u16 family;
	u16 port;
	union {
		u32 ipv4;
		struct {
			u32 flow;
			u32 words[4];
		} ipv6;
		struct {
			u32 pid;
			u32 groups;
		} netlink;
	};
};

/* The kinds of socket whose traffic these programs can keep within one class. */
static __always_inline bool is_confinable(int family, int type, int protocol)
{
	switch (family) {
	case AF_UNIX:
	case AF_ALG:
		return true;
	case AF_INET:
	case AF_INET6:
		if (type == SOCK_STREAM)
			return !protocol || protocol == IPPROTO_TCP;
		return type == SOCK_DGRAM && (!protocol || protocol == IPPROTO_UDP);
	case AF_NETLINK:
		return protocol == NETLINK_ROUTE || protocol == NETLINK_SOCK_DIAG;
	}
	return false;
}

/*
 * Programs try these two unasked, and do without only if the kernel seems to lack them. The
 * kernel makes MPTCP's subflows itself, with no class, so priv_sock would not help.
 */
static __always_inline bool seems_missing(u32 subject, int family, int protocol)
{
	if (family == AF_INET || family == AF_INET6)
		return protocol == IPPROTO_MPTCP && subject & SOCKET_CLASS_MASK;
	return family == AF_NETLINK && protocol == NETLINK_AUDIT && is_kept_local(subject);
}

HOOK(socket_create, int family, int type, int protocol, int by_kernel)
{
	u32 subject;

	if (!labels_differ() || by_kernel || is_confinable(family, type, protocol))
		return 0;
	subject = current_subject();
	if (seems_missing(subject, family, protocol))
		return deny_silently(-EPROTONOSUPPORT, SILENT_PROBE);
	if (is_kept_local(subject))
		return deny_network(subject);
	/* These see every level's loopback traffic before any program does, as a raw disk would. */
	if ((family == AF_PACKET || family == AF_XDP) && !crosses_classes(subject) &&
	    !is_trusted(subject))
		return deny_socket(OBJECT_NETWORK, SETTING(kernel), ACCESS_BOTH, RULE_INTEGRITY);
	return 0;
}

HOOK(socket_post_create, struct socket *socket, int family, int type, int protocol, int by_kernel)
{
	u32 class = current_subject() & SOCKET_CLASS_MASK;
	struct sock *sk = socket->sk;

	if (!class || by_kernel || !sk)
		return 0;
	if (family != AF_INET && family != AF_INET6 && !(class & PRIV_SOCK))
		return 0;
	if (!bpf_sk_storage_get(&socket_classes, sk, &class, BPF_SK_STORAGE_GET_F_CREATE))
		return failure(-ENOMEM);
	if (family == AF_INET || family == AF_INET6)
		note_network(address(sk));
	return 0;
}

/*
 * Filesystems and block devices talk to their servers in the task that happens to need them. The
 * socket is the kernel's own, which for NFS has a file, or one that NBD or iSCSI was given. Those
 * two mark the task as reclaiming memory, as no socket call of a process's own does.
 */
static __always_inline bool is_kernels_use(u64 socket)
{
	return is_kernels_socket(READ(socket, socket, sk)) ||
	       READ(task_struct, bpf_get_current_task(), flags) & PF_MEMALLOC;
}

/*
 * Receiving changes what the peer sees, so every use needs what a write needs. A socket that was
 * handed over is good for the peer it has, not for naming another.
 */
COMMON int decide_use(u64 socket, u32 access, u32 names_peer)
{
	u64 inode = inode_of_socket(socket);
	u32 subject, object, rule;

	if (!inode)
		return 0;
	subject = current_subject();
	object = socket_label(inode);
	rule = decide(subject, object, ACCESS_BOTH);
	if (!rule || subject & PRIV_SOCK || (!names_peer && holds_stream(inode)) ||
	    is_kernels_use(socket))
		return 0;
	return deny_socket(OBJECT_SOCKET, object, access, rule);
}

static __always_inline int check_use(const struct socket *socket, u32 access, bool names_peer)
{
	return labels_differ() ? decide_use(address(socket), access, names_peer) : 0;
}

static __always_inline bool plainly_usable(u64 task, const struct socket *socket)
{
	const struct file *file = socket->file;

	return !file || cache_allows(task, address(file->f_inode), ACCESS_BOTH);
}

/*
 * Packets are checked as they leave, too. But that cannot fail a connect, and misses the copy of
 * an IPv4 broadcast or multicast that the kernel loops back.
 */
COMMON int decide_destination(u64 socket, u32 family, u64 at, u32 connecting)
{
	u32 subject = current_subject();
	struct socket_name name = {};
	struct endpoint end;

	if (!is_kept_local(subject) || is_kernels_use(socket))
		return 0;
	if (bpf_probe_read_kernel(&name, sizeof(name), (void *)at))
		return failure(-EACCES);
	if (connecting && name.family == AF_UNSPEC) /* disconnects */
		return 0;
	if (family == AF_NETLINK) /* to the kernel alone */
		return name.netlink.pid | name.netlink.groups ? deny_network(subject) : 0;
	if (family != AF_INET && family != AF_INET6)
		return 0;

	end.port = name.port;
	if (name.family == AF_INET6)
		__builtin_memcpy(end.words, name.ipv6.words, sizeof(end.words));
	else
		set_ipv4(&end, name.ipv4);
	return is_loopback(&end) ? 0 : check_destination(subject, &end);
}

/* An IPv4 address is whole in a name's first word. */
static __always_inline bool plainly_reaches(u64 name, u32 family)
{
	struct peer peer;
	u32 subject;
	u64 start;

	if (!cache_get(bpf_get_current_task(), SETTING(epoch), &subject))
		return false;
	if (!is_kept_local(subject))
		return true;
	start = peek(name, sizeof(start));
	return family == AF_INET && (u16)start == AF_INET &&
	       takes_class(start >> 32, subject & CLASS_MASK, &peer);
}

static __always_inline int check_peer(const struct socket *socket, u64 name, bool connecting)
{
	u32 family = READ(sock, FOLLOW(socket, socket, sk), __sk_common.skc_family);

	if (family == AF_UNIX || plainly_reaches(name, family) || !FOLLOW(socket, socket, file))
		return 0;
	return decide_destination(address(socket), family, name, connecting);
}

HOOK(socket_connect, struct socket *socket, void *name, int length)
{
	if (!labels_differ())
		return 0;
	return check_use(socket, ACCESS_WRITE, true) ?: check_peer(socket, address(name), true);
}

HOOK(socket_sendmsg, struct socket *socket, struct msghdr *message, int size)
{
	bool names_peer;
	int error = 0;

	if (!labels_differ())
		return 0;
	names_peer = message->msg_namelen;
	if (!plainly_usable(bpf_get_current_task(), socket))
		error = decide_use(address(socket), ACCESS_WRITE, names_peer);
	return error || !names_peer ? error
				    : check_peer(socket, FOLLOW(msghdr, message, msg_name), false);
}

HOOK(socket_recvmsg, struct socket *socket, struct msghdr *message, int size, int flags)
{
	if (!labels_differ() || plainly_usable(bpf_get_current_task(), socket))
		return 0;
	return decide_use(address(socket), ACCESS_READ, false);
}

HOOK(socket_bind, struct socket *socket, void *name, int length)
{
	return check_use(socket, ACCESS_WRITE, true);
}

HOOK(socket_listen, struct socket *socket, int backlog)
{
	return check_use(socket, ACCESS_WRITE, true);
}

HOOK(socket_accept, struct socket *listener, struct socket *accepted)
{
	return check_use(listener, ACCESS_BOTH, false);
}

HOOK(socket_shutdown, struct socket *socket, int how)
{
	return check_use(socket, ACCESS_WRITE, false);
}

/* TCP_ZEROCOPY_RECEIVE is an option that returns data. */
HOOK(socket_getsockopt, struct socket *socket, int level, int option)
{
	return check_use(socket, ACCESS_READ, false);
}

/* The kernel announces a group to the network, in packets that belong to no socket. */
static __always_inline bool joins_group(int level, int option)
{
	bool either = option == MCAST_JOIN_GROUP || option == MCAST_JOIN_SOURCE_GROUP;

	if (level == IPPROTO_IP)
		return either || option == IP_ADD_MEMBERSHIP || option == IP_ADD_SOURCE_MEMBERSHIP;
	return level == IPPROTO_IPV6 &&
	       (either || option == IPV6_ADD_MEMBERSHIP || option == IPV6_JOIN_ANYCAST);
}

/* sd_notify() and others try for a buffer past the limit, and do without. It takes CAP_NET_ADMIN. */
static __always_inline bool forces_buffer(int level, int option)
{
	return level == SOL_SOCKET && (option == SO_SNDBUFFORCE || option == SO_RCVBUFFORCE);
}

HOOK(socket_setsockopt, struct socket *socket, int level, int option)
{
	if (forces_buffer(level, option) && labels_differ() && !is_trusted(current_subject()))
		return deny_silently(-EPERM, SILENT_PROBE);
	if (joins_group(level, option) && is_kept_local(current_subject()))
		return deny_network(current_subject());
	return check_use(socket, ACCESS_WRITE, false);
}
