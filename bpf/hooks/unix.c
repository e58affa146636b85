// SPDX-License-Identifier: GPL-2.0
/* Which Unix socket may reach which. That the caller may use its own is checked in socket.c. */
#include "check/engine_socket.h"
#include "net/socket.h"

/*
 * The class of the socket's file is checked here and not when the name is looked up (see
 * is_socket_excused), since only now is it known whether the socket behind it is multi-level.
 */
COMMON int decide_unix_peer(u64 own_inode, u64 peer_inode, u64 peer_sk, u32 access)
{
	u64 dentry = READ(unix_sock, peer_sk, path.dentry);
	u32 own = socket_label(own_inode) | INTEGRITY_MASK;
	u32 object = socket_label(peer_inode);
	u32 file, rule;

	if (crosses_classes(current_subject()) || (own | object) & FLAG_EHOLE)
		return 0;
	rule = unless_equal(own, object);
	if (!dentry)
		return rule ? deny_socket(OBJECT_SOCKET, object, access, rule) : 0;

	file = object_label(READ(dentry, dentry, d_inode), dentry);
	if (file & FLAG_EHOLE)
		return 0;
	if (!rule) {
		object = file;
		rule = decide(own, file, ACCESS_WRITE);
	}
	if (!rule || is_notification(dentry))
		return 0;
	return deny_file(dentry, CONTAINER(mount, READ(unix_sock, peer_sk, path.mnt), mnt), object,
			 access, rule);
}

static __always_inline bool cached_as(u64 inode, u32 epoch, u32 class)
{
	u32 label;

	return cache_get(inode, epoch, &label) && same_class(label, class);
}

static __always_inline bool file_cached_as(u64 sk, u32 epoch, u32 class)
{
	u64 dentry = READ(unix_sock, sk, path.dentry);

	return !dentry || cached_as(READ(dentry, dentry, d_inode), epoch, class);
}

static __always_inline int check_unix_peer(u64 own, u64 peer, struct sock *peer_sk, u32 access)
{
	u64 own_inode = labels_differ() ? inode_of_socket(own) : 0, peer_inode;
	u32 epoch = SETTING(epoch);
	u32 class;

	if (!own_inode)
		return 0;
	peer_inode = inode_of_socket(peer);
	if (cache_get(own_inode, epoch, &class) && cached_as(peer_inode, epoch, class) &&
	    file_cached_as(address(peer_sk), epoch, class))
		return 0;
	if (class_of_sock(peer_sk) & PRIV_SOCK)
		return 0;
	return decide_unix_peer(own_inode, peer_inode, address(peer_sk), access);
}

COMMON int is_open_to_all(u64 inode)
{
	return !!(object_label(inode, 0) & FLAG_EHOLE);
}

/* Runs in the caller's own task, so no process id has to be trusted. */
static __always_inline int remember_caller(struct sock *listener, struct sock *accepted)
{
	u64 inode = inode_of_socket(FOLLOW(sock, listener, sk_socket));
	u64 task = bpf_get_current_task();
	struct caller *caller;

	if (!inode || !is_open_to_all(inode))
		return 0;
	caller = bpf_sk_storage_get(&callers, accepted, 0, BPF_SK_STORAGE_GET_F_CREATE);
	if (!caller)
		return failure(-ENOMEM);
	caller->subject = current_effective_subject();
	caller->cgroup = bpf_get_current_cgroup_id();
	caller->pid = READ(task_struct, task, tgid);
	caller->uid = uid_of(task);
	caller->loginuid = loginuid_of(task);
	return 0;
}

/* For SO_PEERSEC: see client.c. */
static __always_inline int tell_server(struct sock *listener, struct sock *accepted)
{
	u32 *class;

	if (!(class_of_sock(listener) & PRIV_SOCK))
		return 0;
	class = bpf_sk_storage_get(&socket_classes, accepted, 0, BPF_SK_STORAGE_GET_F_CREATE);
	if (!class)
		return failure(-ENOMEM);
	*class = (current_subject() & CLASS_MASK) | PRIV_SOCK | SOCKET_ANSWERS;
	return 0;
}

/* Streams and seqpackets are checked once, when they connect. */
HOOK(unix_stream_connect, struct sock *sock, struct sock *listener, struct sock *accepted)
{
	return check_unix_peer(FOLLOW(sock, sock, sk_socket), FOLLOW(sock, listener, sk_socket), listener, ACCESS_BOTH)
		       ?: check_engine_socket(address(listener)) ?: tell_server(listener, accepted) ?: remember_caller(listener, accepted);
}

HOOK(unix_may_send, struct socket *own, struct socket *peer)
{
	struct sock *sk = peer->sk;

	return check_unix_peer(address(own), address(peer), sk, ACCESS_WRITE) ?: check_muted(sk);
}
