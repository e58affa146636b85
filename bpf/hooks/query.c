// SPDX-License-Identifier: GPL-2.0
/* What the agent asks the programs: about a descriptor, and about who is calling it. */
#include "check/fcntl.h"
#include "check/file.h"
#include "net/unix.h"

/* The dentry that a stack of mounts covers on the given mount. */
__noinline u64 covered_dentry(u64 mount, u64 base)
{
	for (int i = 0; i < 64; i++) {
		u64 parent = READ(mount, mount, mnt_parent);

		if (parent == base)
			return READ(mount, mount, mnt_mountpoint);
		mount = parent;
	}
	return 0;
}

__noinline int answer_identity(u32 slot, u64 inode)
{
	struct query *query = &shared.queries[slot % QUERIES];
	u64 sb = READ(inode, inode, i_sb);

	query->kind = identify_real(inode, &query->key);
	query->guard = guard_of(&query->key);
	query->assignable = with_built_in(inode, FLAG_EHOLE) == FLAG_EHOLE;
	query->inode = inode;
	query->sb = sb;
	query->mode = READ(inode, inode, i_mode);
	query->nlink = READ(inode, inode, i_nlink);
	if (query->kind == FS_WHOLE) {
		struct whole whole;

		if (!find_whole(sb, &whole))
			query->kind = FS_UNREADABLE;
		query->key = whole.key;
		query->several_sources = whole.sources > 1;
	}
	if (query->kind == FS_OVERLAY)
		sb = READ(dentry, overlay_real(inode), d_sb);
	if (magic_of(sb) == BTRFS_SUPER_MAGIC && shared.layout.btrfs_known)
		query->transaction = peek(
			READ(super_block, sb, s_fs_info) + shared.layout.btrfs_last_committed, 8);
	if (query->kind == FS_PROC) {
		u64 task = task_shown_by(inode);

		query->is_process = task > 1;
		if (task > 1)
			query->subject = with_effective_privileges(subject_of(task), task);
	}
	return 0;
}

__noinline int answer(u32 slot, u64 file)
{
	struct query *query = &shared.queries[slot % QUERIES];
	u64 dentry = READ(file, file, f_path.dentry);
	u64 inode, parent, own;

	query->mount = mount_of_file(file);
	if (query->beneath && query->beneath != query->mount)
		dentry = covered_dentry(query->mount, query->beneath);
	inode = READ(dentry, dentry, d_inode);
	if (!inode)
		return -EINVAL;
	answer_identity(slot, inode);

	own = own_label_uncached(inode, dentry);
	query->own = own;
	query->recorded = own >> 32 & 1;
	query->label = query->is_process ? query->subject & LABEL_MASK
					 : with_guard(query->guard, with_built_in(inode, own));
	parent = READ(dentry, dentry, d_parent);
	query->is_root = parent == dentry || (query->kind == FS_WHOLE && is_top_of_export(dentry));
	if (parent != dentry && !query->beneath) /* a walk knows the directory's label */
		query->parent = own_label(READ(dentry, parent, d_inode), parent);
	query->answered = true;
	return 0;
}

/* The agent's fcntl(fd, F_GETFD, CALL_MAGIC << 32 | slot), which works on O_PATH descriptors. */
HOOK(file_fcntl, struct file *file, u32 command, u64 argument)
{
	if (command == F_GETFD && argument >> 32 == CALL_MAGIC && is_agent(current_subject()))
		return answer(argument, address(file));
	return check_fcntl(file, command);
}

__noinline int is_open_to_all(u64 inode)
{
	return !!(object_label(inode, 0) & FLAG_EHOLE);
}

/* Runs in the caller's own task, so no process id has to be trusted. */
static __always_inline int remember_caller(struct sock *listener, struct sock *accepted)
{
	u64 inode = READ(file, READ(socket, address(listener->sk_socket), file), f_inode);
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

HOOK(unix_stream_connect, struct sock *sock, struct sock *listener, struct sock *accepted)
{
	return check_unix_connect(sock, listener) ?: remember_caller(listener, accepted);
}
