/* SPDX-License-Identifier: GPL-2.0 */
/* The checks that hooks call. Each returns 0 or a negative errno, and reports what it denies. */
#pragma once
#include "audit/report.h"
#include "base/hook.h"
#include "check/cached.h"
#include "check/pending.h"
#include "check/service.h"
#include "label/object.h"
#include "label/stream.h"

/* Stays out of line so that its stack is not added to that of the label search. */
COMMON int deny_file(u64 dentry, u64 mount, u32 object, u32 access, u32 rule)
{
	struct event_facts facts = {
		.dentry = dentry,
		.mount = mount ?: mount_showing(dentry),
		.subject = current_subject(),
		.object = object,
		.access = access & ~(ACCESS_LOOKUP | ACCESS_OPENING),
		.rule = rule,
	};

	return deny(&facts, -EACCES);
}

/* Connecting writes a socket's file. Its class is left to decide_unix_peer(), which knows more. */
static __always_inline bool is_socket_excused(u32 subject, u64 inode, u32 object, u32 access)
{
	if (magic_of(READ(inode, inode, i_sb)) == SOCKFS_MAGIC)
		return subject & PRIV_SOCK;
	return access == ACCESS_WRITE && integrity_dominates(subject, object);
}

static __always_inline bool is_excused(u32 subject, u64 inode, u64 object, u32 access)
{
	if (access & ACCESS_WRITE && is_overlay_acting())
		return true;
	if (object & FOUND_PROCESS)
		return !(access & ACCESS_WRITE) &&
		       with_effective_privileges(subject, bpf_get_current_task()) & PRIV_SIG;
	/* Metadata outlives the session, and everyone who can see the stream can read it. */
	if (access & ACCESS_WRITE && access & ACCESS_META)
		return false;
	if (type_of(inode) == S_IFSOCK && is_socket_excused(subject, inode, object, access))
		return true;
	return holds_stream(inode);
}

/* A login program enters the user's home before the exec that gives it the user's label. */
static __always_inline bool may_search_as_next(u32 directory)
{
	struct task_labels *labels = labels_of(bpf_get_current_task());

	return labels && labels->has_next && !read_rule(labels->next, directory);
}

/* The whole decision on an inode. The dentry and the mount may be 0. */
COMMON int decide_inode(u64 inode, u64 dentry, u64 mount, u32 access)
{
	u32 subject = current_subject();
	bool search;
	u64 object;
	u32 rule;

	/* The agent's self-test: a real verdict, so it also shows that the class table is filled. */
	if (subject & PRIV_EXEMPT && inode == SETTING(probe))
		return decide(0, CLASS_TOP, access) ? -CALL_DONE : 0;
	object = object_label(inode, dentry);
	search = access & ACCESS_EXEC && type_of(inode) == S_IFDIR;
	if (search) /* which an entry's creation or removal has done already, on its way here */
		access = (access & ~ACCESS_EXEC) |
			 (access & ACCESS_WRITE ? 0 : ACCESS_READ | ACCESS_LOOKUP);
	rule = decide(subject, object, access) ?: unless_next_may_write(inode, object, access);
	if (!rule || is_excused(subject, inode, object, access))
		return 0;
	if (search && !(access & ACCESS_WRITE) && may_search_as_next(object))
		return 0;
	/* Or a closed disk's subvolumes could not be mounted, nor anything on its directories. */
	if (search && !(access & ACCESS_WRITE) && is_trusted(subject) &&
	    ((u32)object & ~FLAG_FIXED) == LABEL_CLOSED)
		return 0;
	if (is_excused_for_service(subject, inode, dentry, object, access))
		return 0;
	/* The walk holds no references, so the inode may be going away: decide on the retry. */
	if (access & ACCESS_NOBLOCK)
		return -ECHILD;
	if (object & FOUND_PROCESS && is_journal(subject))
		return deny_silently(-EACCES, SILENT_PROBE);
	if (object & FLAG_UNSURE)
		COUNT(failures, 1);
	return deny_file(dentry ?: dentry_of(inode), mount, object, access, rule);
}

/* Inlined, since calls nest only eight deep. */
static __always_inline int decide_file(u64 file, u32 access)
{
	return decide_inode(READ(file, file, f_inode), READ(file, file, f_path.dentry),
			    mount_of_file(file), access);
}

COMMON int decide_dentry(u64 dentry, u64 mount, u32 access)
{
	u64 inode = READ(dentry, dentry, d_inode);

	return plainly_allowed(inode, access) ? 0 : decide_inode(inode, dentry, mount, access);
}

static __always_inline int check_dentry(const struct dentry *dentry, u32 access)
{
	return labels_differ() ? decide_dentry(address(dentry), 0, access) : 0;
}

static __always_inline int check_path(const struct path *path, u32 access)
{
	if (!labels_differ())
		return 0;
	return decide_dentry(FOLLOW(path, path, dentry),
			     CONTAINER(mount, FOLLOW(path, path, mnt), mnt), access);
}

static __always_inline int check_file(const struct file *file, u32 access)
{
	if (!labels_differ() || plainly_allowed(FOLLOW(file, file, f_inode), access))
		return 0;
	return decide_file(address(file), access);
}
