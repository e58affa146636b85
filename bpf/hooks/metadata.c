// SPDX-License-Identifier: GPL-2.0
/* File flags, extended attributes, ACLs, symlinks and locks. */
#include "check/administrator.h"
#include "check/descriptor_link.h"
#include "check/disk.h"

#define READ_META (ACCESS_READ | ACCESS_META)
#define WRITE_META (ACCESS_WRITE | ACCESS_META)

#define F_RDLCK 0
#define F_UNLCK 2

/*
 * Mounting an overlay reads these from its layers, which may be classified. No confined subject can
 * write one, and only "redirect" holds anything that a user chose.
 */
static __always_inline bool is_overlay_bookkeeping(u64 name)
{
	return peek(name, 8) == *(const u64 *)"trusted." &&
	       peek(name + 8, 8) == *(const u64 *)"overlay." &&
	       peek(name + 16, 8) != *(const u64 *)"redirect" &&
	       peek(name + 16, 8) != *(const u64 *)"overlay."; /* a nested overlay's */
}

/*
 * SELinux and Smack read their own label of an overlay's file from its layer, in whichever task
 * looks it up or mounts it. A process that asks for one has been judged on the overlay. During the
 * mount, the overlay's credentials have no note yet.
 */
static __always_inline bool is_read_for_module(u64 name)
{
	u64 task = bpf_get_current_task();

	return peek(name, 8) == *(const u64 *)"security" &&
	       READ(task_struct, task, cred) != READ(task_struct, task, real_cred) &&
	       (is_overlay_acting() || is_administrator());
}

HOOK(inode_getxattr, struct dentry *dentry, const char *name)
{
	if (!labels_differ() || plainly_allowed(FOLLOW(dentry, dentry, d_inode), READ_META))
		return 0;
	if (is_overlay_bookkeeping(address(name)) && is_trusted(current_subject()))
		return 0;
	if (is_read_for_module(address(name)))
		return 0;
	return decide_inode(FOLLOW(dentry, dentry, d_inode), address(dentry), 0, READ_META);
}

HOOK(inode_listxattr, struct dentry *dentry)
{
	return check_dentry(dentry, READ_META);
}

/*
 * Linux 6.1 leaves the check of "security." attributes to the modules as soon as one has this hook.
 * Astra's label is one that the agent acts on, so it gets the check that later kernels make.
 */
COMMON int decide_astra_attribute(u64 name)
{
	u64 task = bpf_get_current_task(), cred;

	if (peek(name, 8) != *(const u64 *)"security" ||
	    peek(name + 8, 4) != *(const u32 *)".PDP" || peek(name + 12, 2) != 'L')
		return 0;
	cred = READ(task_struct, task, cred);
	if (!has_capability(cred, CAP_SYS_ADMIN))
		return -EPERM;
	/* An overlay copies attributes up with its mounter's credentials. */
	return cred == READ(task_struct, task, real_cred) ? check_kernel(CAP_SYS_ADMIN) : 0;
}

static __always_inline int check_attribute_change(struct dentry *dentry, const char *name)
{
	return check_dentry(dentry, WRITE_META) ?: check_attribute_name(name) ?: decide_astra_attribute(address(name));
}

HOOK(inode_setxattr, void *idmap, struct dentry *dentry, const char *name, const void *value,
     u64 size, int flags)
{
	return check_attribute_change(dentry, name);
}

HOOK(inode_removexattr, void *idmap, struct dentry *dentry, const char *name)
{
	return check_attribute_change(dentry, name);
}

/* A kernel without these three treats ACLs as extended attributes. */
OPTIONAL_HOOK(inode_get_acl, void *idmap, struct dentry *dentry, const char *name)
{
	return check_dentry(dentry, READ_META);
}

OPTIONAL_HOOK(inode_set_acl, void *idmap, struct dentry *dentry, const char *name, void *acl)
{
	return check_dentry(dentry, WRITE_META);
}

OPTIONAL_HOOK(inode_remove_acl, void *idmap, struct dentry *dentry, const char *name)
{
	return check_dentry(dentry, WRITE_META);
}

/* A kernel without these two has no file_getattr and file_setattr, only the ioctls. */
OPTIONAL_HOOK(inode_file_getattr, struct dentry *dentry, void *attributes)
{
	return check_dentry(dentry, READ_META);
}

OPTIONAL_HOOK(inode_file_setattr, struct dentry *dentry, void *attributes)
{
	return check_dentry(dentry, WRITE_META);
}

HOOK(inode_readlink, struct dentry *dentry)
{
	return check_dentry(dentry, READ_META);
}

/* Where a link leads shows what it says. */
HOOK(inode_follow_link, struct dentry *dentry, struct inode *inode, bool rcu)
{
	if (!labels_differ() || plainly_allowed(address(inode), READ_META))
		return 0;
	return decide_descriptor_link(address(inode), address(dentry), rcu)
		       ?: decide_inode(address(inode), address(dentry), 0,
				       READ_META | (rcu ? ACCESS_NOBLOCK : 0));
}

/* Every reader of a file sees its locks, so a shared lock from above would be a write down. */
COMMON int is_lock_from_other_class(u64 inode)
{
	return !same_class(current_subject(), object_label(inode, 0));
}

static __always_inline u32 access_of_lock(u64 inode, u32 type)
{
	if (type == F_RDLCK && !is_lock_from_other_class(inode))
		return ACCESS_READ;
	return type_of(inode) == S_IFDIR ? WRITE_META : ACCESS_WRITE;
}

/* flock, POSIX and open-file locks, and leases. */
HOOK(file_lock, struct file *file, u32 type)
{
	if (!labels_differ() || type == F_UNLCK ||
	    plainly_allowed(FOLLOW(file, file, f_inode), ACCESS_WRITE))
		return 0;
	return decide_file(address(file), access_of_lock(FOLLOW(file, file, f_inode), type));
}
