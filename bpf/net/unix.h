/* SPDX-License-Identifier: GPL-2.0 */
/* Which Unix socket may reach which. That the caller may use its own is checked in socket.c. */
#pragma once
#include "net/socket.h"

struct unix_sock {
	struct path path;
} __attribute__((preserve_access_index));

/*
 * The class of the socket's file is checked here and not when the name is looked up (see
 * is_socket_excused), since only now is it known whether the socket behind it is multi-level.
 */
__noinline int decide_unix_peer(u64 own_inode, u64 peer_inode, u64 peer_sk, u32 access)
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
	if (!rule)
		return 0;
	return deny_file(dentry, CONTAINER(mount, READ(unix_sock, peer_sk, path.mnt), mnt), object,
			 access, rule);
}

static __always_inline bool cached_as(u64 inode, u32 epoch, u32 class)
{
	u32 label;

	return cache_get(inode, epoch, &label) && same_class(label, class);
}

static __always_inline bool file_cached_as(struct sock___net *sk, u32 epoch, u32 class)
{
	struct unix_sock *socket = sk ? bpf_skc_to_unix_sock(sk) : 0;
	struct dentry *dentry;

	if (!socket)
		return false;
	dentry = socket->path.dentry;
	return !dentry || cached_as(address(dentry->d_inode), epoch, class);
}

static __always_inline int check_unix_peer(struct socket___net *own, struct socket___net *peer,
					   struct sock___net *peer_sk, u32 access)
{
	u64 own_inode, peer_inode;
	u32 epoch = SETTING(epoch);
	u32 class;

	if (!labels_differ() || !own->file)
		return 0;
	own_inode = address(own->file->f_inode);
	peer_inode = address(peer->file->f_inode);
	if (cache_get(own_inode, epoch, &class) && cached_as(peer_inode, epoch, class) &&
	    file_cached_as(peer_sk, epoch, class))
		return 0;
	if (class_of_sock(peer_sk) & PRIV_SOCK)
		return 0;
	return decide_unix_peer(own_inode, peer_inode, address(peer_sk), access);
}

/* Streams and seqpackets are checked once, when they connect. */
static __always_inline int check_unix_connect(void *own, void *listener)
{
	struct sock___net *from = own, *to = listener;

	return check_unix_peer(from->sk_socket, to->sk_socket, to, ACCESS_BOTH);
}

HOOK(unix_may_send, struct socket___net *own, struct socket___net *peer)
{
	return check_unix_peer(own, peer, peer->sk, ACCESS_WRITE);
}
