// SPDX-License-Identifier: GPL-2.0
/* Opening, reading, writing and executing files, and reading and changing their attributes. */
#include "check/administrator.h"
#include "check/disk.h"
#include "check/file.h"
#include "label/preserve.h"

#define O_TRUNC 01000
#define ATTR_MODE_OR_OWNER 0x7
#define ATTR_TIMES_SET 0x10180

static __always_inline u32 access_from_mask(int mask)
{
	return (mask & MAY_READ ? ACCESS_READ : 0) | (mask & MAY_EXEC ? ACCESS_EXEC : 0) |
	       (mask & (MAY_WRITE | MAY_APPEND) ? ACCESS_WRITE : 0) |
	       (mask & MAY_NOT_BLOCK ? ACCESS_NOBLOCK : 0);
}

/* An open is left to file_open, which knows the name and the mount that were used. */
static __always_inline bool plainly_permitted(u64 task, const struct inode *inode, u64 mask)
{
	if (!has_any(mask, MAY_OPEN | MAY_WRITE | MAY_APPEND))
		return cache_allows(task, address(inode), ACCESS_READ);
	return has_any(mask, MAY_OPEN) || cache_allows(task, address(inode), ACCESS_WRITE);
}

/* Runs for every component of every path. */
HOT_HOOK(inode_permission, plainly_permitted, struct inode *inode, int mask)
{
	if (!labels_differ() || !(mask & (MAY_READ | MAY_WRITE | MAY_APPEND | MAY_EXEC)))
		return 0;
	return decide_inode(address(inode), 0, 0, access_from_mask(mask));
}

/* An O_TMPFILE file passes no hook between its creation and its first open. */
__noinline int label_nameless_file(u64 file)
{
	u64 inode = READ(file, file, f_inode);
	u64 dentry = READ(file, file, f_path.dentry);
	u64 parent = READ(dentry, dentry, d_parent);
	u32 directory, label;

	if (READ(dentry, dentry, d_inode) != inode) /* see derive() */
		return 0;
	if (!(READ(file, file, f_flags) & O_TMPFILE_BIT) &&
	    !(is_overlay_acting() && overlay_file_note(dentry)))
		return 0;
	if (magic_of(READ(inode, inode, i_sb)) == OVERLAYFS_SUPER_MAGIC)
		return 0;
	directory = own_label(READ(dentry, parent, d_inode), parent);
	label = label_for_new(dentry, directory, false);
	if (!label && !directory)
		return 0;
	cache_drop(inode);
	return ensure_record(inode, label, ANNOUNCE_NEVER, ROOM_IF_ANY);
}

/*
 * A terminal or pipe that was handed over carries its session's data, whatever its own label.
 * Besides that session, only the launcher's label and the trusted may open it afresh.
 */
__noinline int decide_stream_open(u64 file)
{
	u64 inode = READ(file, file, f_inode);
	union note *note = note_get(inode, NOTE_STREAM);
	u32 subject = current_subject();
	u32 launcher, rule;

	if (!note || is_trusted(subject))
		return 0;
	launcher = note->stream.launcher;
	if (type_of(inode) == S_IFIFO && magic_of(READ(inode, inode, i_sb)) != PIPEFS_MAGIC)
		return 0; /* named, so its other end is yet to be opened */
	rule = write_rule(subject, launcher);
	if (!rule || holds_stream(inode))
		return 0;
	return deny_file(READ(file, file, f_path.dentry), mount_of_file(file), launcher,
			 ACCESS_READ | ACCESS_WRITE, rule);
}

static __always_inline u32 access_from_open(u32 mode, u32 flags)
{
	mode &= FMODE_READ | FMODE_WRITE;
	if (has_any(flags, O_EXEC | O_TRUNC)) {
		/* Overlayfs, FUSE and NFS truncate as they open, before inode_setattr is asked. */
		if (flags & O_TRUNC)
			return (mode ?: ACCESS_READ) | ACCESS_WRITE;
		/* mq_open passes its caller's flags on as they are. */
		return ACCESS_EXEC | (mode & ACCESS_WRITE);
	}
	/* Access mode 3 gives a descriptor for ioctls alone, and asks for both. */
	return mode ?: ACCESS_READ | ACCESS_WRITE;
}

_Static_assert(FMODE_READ == ACCESS_READ && FMODE_WRITE == ACCESS_WRITE, "see access_from_open");

/* Terminals, other devices and pipes have neither bit. */
static __always_inline bool may_be_stream(u32 mode)
{
	return !has_any(mode, S_IFREG | S_IFDIR);
}

COMMON int decide_open(u64 file)
{
	u64 inode = READ(file, file, f_inode);
	int error = READ(inode, inode, i_nlink) ? 0 : label_nameless_file(file);
	u32 type = type_of(inode);
	u32 access = access_from_open(READ(file, file, f_mode), READ(file, file, f_flags));

	if (error || !labels_differ())
		return error;
	/* Reading a terminal takes its input, and can make it the one that /dev/tty writes to. */
	if (type == S_IFCHR && is_terminal(inode))
		access = ACCESS_READ | ACCESS_WRITE;
	if (!plainly_allowed(inode, opaque(access)) && !may_open_as_scanner(file))
		error = decide_file(file, access | (type == S_IFDIR ? ACCESS_OPENING : 0));
	return error ?: may_be_stream(type) ? decide_stream_open(file) : 0;
}

static __always_inline bool plainly_opened(u64 task, const struct file *file)
{
	const struct inode *inode = file->f_inode;

	return inode->i_nlink && !may_be_stream(inode->i_mode) &&
	       cache_allows_file(task, file, inode, access_from_open(file->f_mode, file->f_flags));
}

HOT_HOOK(file_open, plainly_opened, struct file *file)
{
	return decide_open(address(file));
}

static __always_inline u32 access_to_contents(u64 mask)
{
	return has_any(mask, MAY_WRITE | MAY_APPEND) ? ACCESS_WRITE : ACCESS_READ;
}

static __always_inline bool plainly_used(u64 task, const struct file *file, u64 mask)
{
	const struct inode *inode = file->f_inode;

	if (access_to_contents(mask) == ACCESS_WRITE)
		return cache_allows_file(task, file, inode, ACCESS_WRITE);
	return cache_allows_file(task, file, inode, ACCESS_READ);
}

COMMON int decide_contents(u64 file, u32 access)
{
	if (!labels_differ())
		return 0;
	cache_directory_of(READ(file, file, f_path.dentry));
	return decide_file(file, access);
}

/* Checked on every call, so a relabel also reaches descriptors that are already open. */
HOT_HOOK(file_permission, plainly_used, struct file *file, int mask)
{
	return decide_contents(address(file), access_to_contents(mask));
}

COMMON int decide_stat(u64 path)
{
	u64 dentry = READ(path, path, dentry);
	u64 mount = CONTAINER(mount, READ(path, path, mnt), mnt);

	if (!labels_differ() || may_stat_as_mounter(dentry, mount))
		return 0;
	cache_directory_of(dentry);
	return decide_inode(READ(dentry, dentry, d_inode), dentry, mount,
			    ACCESS_READ | ACCESS_META | ACCESS_LOOKUP);
}

static __always_inline bool plainly_seen(u64 task, const struct path *path)
{
	return cache_allows_name(task, path->dentry, ACCESS_READ | ACCESS_META);
}

HOT_HOOK(inode_getattr, plainly_seen, const struct path *path)
{
	return decide_stat(address(path));
}

/* inotify and fanotify have asked inode_permission already, but dnotify takes any descriptor. */
HOOK(path_notify, const struct path *path, u64 mask, u32 type)
{
	return check_path(path, ACCESS_READ);
}

/* Truncating, or setting the times to now, is no more than what a write does. */
static __always_inline int check_setattr(struct dentry *dentry, struct iattr *attr)
{
	u32 type = type_of(FOLLOW(dentry, dentry, d_inode));
	bool meta = attr->ia_valid & (ATTR_MODE_OR_OWNER | ATTR_TIMES_SET) || type == S_IFDIR ||
		    type == S_IFSOCK;

	return check_dentry(dentry, ACCESS_WRITE | (meta ? ACCESS_META : 0))
		       ?: check_mark(dentry, attr);
}

HOOK(inode_setattr, void *idmap, struct dentry *dentry, struct iattr *attr)
{
	return check_setattr(dentry, attr);
}

HOOK_VARIANT(inode_setattr, old, struct dentry *dentry, struct iattr *attr)
{
	return check_setattr(dentry, attr);
}
