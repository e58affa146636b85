/* SPDX-License-Identifier: GPL-2.0 */
/* The sockets through which an engine could be made to cross labels. */
#pragma once
#include "check/file.h"

/*
 * An engine starts a container at any label for whoever can connect, and does not say who that was.
 * Only root can open Podman's socket, while Docker's is commonly given to a group.
 */
COMMON int check_engine_socket(u64 listener)
{
	u64 dentry = READ(unix_sock, listener, path.dentry);
	u32 subject;

	if (!dentry || READ(inode, READ(dentry, dentry, d_inode), i_uid.val))
		return 0;
	if (IS_NAMED(dentry, "podman.sock"))
		subject = current_subject();
	else if (engines_have(ENGINES_DOCKER) &&
		 (IS_NAMED(dentry, "docker.sock") || IS_NAMED(dentry, "containerd.sock")))
		subject = current_effective_subject();
	else
		return 0;
	if (subject & PRIV_EXEMPT || (subject & PRIV_SETMAC && is_hosts(subject)))
		return 0;
	return deny_file(dentry, 0, SETTING(kernel), ACCESS_READ | ACCESS_WRITE, RULE_PRIVILEGE);
}

/* The journal's library takes this error for a host with no journal, and says nothing. */
__noinline int decide_muted(u64 peer)
{
	u32 pid = READ(task_struct, bpf_get_current_task(), tgid);

	if (!engines_have(ENGINES_PLACES) || !bpf_map_lookup_elem(&muted, &pid))
		return 0;
	return IS_NAMED(READ(unix_sock, peer, path.dentry), "socket") ? -ENOENT : 0;
}

static __always_inline int check_muted(struct sock *peer)
{
	return labels_differ() ? decide_muted(address(peer)) : 0;
}
