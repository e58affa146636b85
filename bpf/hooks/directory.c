// SPDX-License-Identifier: GPL-2.0
/*
 * Adding, removing and renaming entries. The kernel has already asked inode_permission for a write
 * to each directory; these hooks check the object and see that no label falls.
 */
#include "check/entry_name.h"
#include "check/mount_point.h"
#include "label/raise.h"
#include "overlay/upper_dir.h"

#define CHANGE (ACCESS_WRITE | ACCESS_META)

static __always_inline int leave_intent(union note *note, u64 dentry)
{
	note_name(&note->intent.name, dentry);
	if (!note_set(bpf_get_current_task(), NOTE_INTENT, note))
		return failure(-ENOMEM);
	COUNT(intents, 1);
	return 0;
}

/* Holds room for the record that the task's intent is to make. */
__noinline int promise_record(void)
{
	u64 task = bpf_get_current_task();
	int error = charge_at(task, TABLE_RECORDS | CLAIM_PROMISE);

	if (error)
		drop_intent(task);
	return error;
}

/* What the agent's directories pass on to new entries, and what its own new files get. */
static __always_inline enum guard guard_for_new(u64 dir, u32 enforced, u32 mode, bool agents)
{
	enum guard guard = enforced & FLAG_FIXED ? guard_of_inode(dir) : GUARD_NONE;

	if ((mode & S_IFMT) == S_IFREG && agents)
		return GUARD_SEAL;
	return guard == GUARD_PROTECT || guard == GUARD_SEAL ? guard : GUARD_NONE;
}

/*
 * There is no inode yet. If it will need a record, this leaves an intent for d_instantiate, which
 * runs before anyone can reach the file but cannot refuse it. (inode_init_security would not do:
 * 6.12 skips it unless another LSM uses it, and btrfs aborts its transaction on an error.)
 */
COMMON int prepare_entry(u64 dir, u64 dentry, u32 mode)
{
	bool is_directory = (mode & S_IFMT) == S_IFDIR;
	u64 task = bpf_get_current_task();
	union note note = {};
	struct intent_note *intent = &note.intent;
	u32 enforced = object_label(dir, 0);
	u32 directory = enforced & FLAG_FIXED ? own_label_uncached(dir, 0) : enforced;
	u32 subject = current_subject();
	u32 given = is_agent(subject) ? creating_as(subject) : 0;
	u32 kind;

	drop_intent(task);
	intent->label = label_for_new(dentry, directory, is_directory);
	intent->guard = guard_for_new(dir, enforced, mode, is_agent(subject) && !given);
	if (needs_record(intent->label, directory, is_directory) || given & CREATE_AS_RECORDED ||
	    is_watched(SETTING(watched_dir), dir))
		intent->record = urgency(intent->label, directory);
	if (!intent->record && !intent->guard)
		return 0;

	kind = kind_of_filesystem(READ(inode, dir, i_sb));
	if (kind != FS_DURABLE && kind != FS_MEMORY)
		return 0;
	if (intent->guard && guards_are_full())
		return failure(-ENOSPC);
	if (intent->record)
		count_if_watched(dir);
	return leave_intent(&note, dentry) ?: intent->record ? promise_record() : 0;
}

/*
 * The inode is about to get a name in the directory, perhaps beside another. While the agent walks a
 * tree to relabel it, a move could slip past the walk, so then every move keeps its label.
 */
COMMON int preserve_through_move(u64 inode, u64 dentry, u64 dir, u32 beside_another, u32 room)
{
	u32 label = own_label(inode, dentry);
	u32 directory = own_label(dir, 0);

	if (!count_if_watched(inode) && READ(inode, inode, i_nlink) && !(label && beside_another) &&
	    !needs_record(label, directory, type_of(inode) == S_IFDIR))
		return 0;
	return ensure_record(inode, label, urgency(label, directory), room);
}

COMMON int carry_out_intent(u64 dentry, u64 inode)
{
	u64 task = bpf_get_current_task();
	union note *note = note_get(task, NOTE_INTENT);
	struct intent_note intent;

	/* A creation that failed leaves its intent behind, so make sure that this is the one. */
	if (!note || !is_noted_name(&note->intent.name, dentry))
		return 0;
	intent = note->intent;
	drop_intent(task);
	if (intent.link) {
		u64 old = dentry_of(inode);
		u64 dir = READ(dentry, READ(dentry, dentry, d_parent), d_inode);

		return old ? preserve_through_move(inode, old, dir, is_hard_linked(inode),
						   ROOM_RESERVED)
			   : 0;
	}
	if (intent.record)
		ensure_record(inode, intent.label, intent.record, ROOM_RESERVED);
	if (intent.guard)
		set_guard(inode, intent.guard);
	return 0;
}

VOID_HOOK(d_instantiate, struct dentry *dentry, struct inode *inode)
{
	if (shared.counters.intents)
		carry_out_intent(address(dentry), address(inode));
}

static __always_inline int add_entry(const struct inode *dir, const struct dentry *dentry, u32 mode)
{
	int error = check_entry_name(dir, dentry, mode) ?: prepare_directory(address(dir));

	return error ?: prepare_entry(address(dir), address(dentry), mode);
}

HOOK(inode_create, struct inode *dir, struct dentry *dentry, u16 mode)
{
	return add_entry(dir, dentry, S_IFREG);
}

HOOK(inode_mkdir, struct inode *dir, struct dentry *dentry, u16 mode)
{
	return add_entry(dir, dentry, S_IFDIR);
}

HOOK(inode_symlink, struct inode *dir, struct dentry *dentry, const char *target)
{
	return add_entry(dir, dentry, S_IFLNK);
}

HOOK(inode_mknod, struct inode *dir, struct dentry *dentry, u16 mode, u32 device)
{
	return add_entry(dir, dentry, mode);
}

/* An O_TMPFILE file that is linked where it was made, or to the like, can do without its record. */
COMMON int can_inherit_when_linked(u64 dentry, u64 dir)
{
	u64 parent = READ(dentry, dentry, d_parent);
	u32 label = own_label(READ(dentry, dentry, d_inode), dentry);

	return !SETTING(watched_sb) && !needs_record(label, own_label(dir, 0), false) &&
	       !needs_record(label, own_label(READ(dentry, parent, d_inode), parent), false);
}

static __always_inline u32 links_of(const struct dentry *dentry)
{
	return READ(inode, FOLLOW(dentry, dentry, d_inode), i_nlink);
}

/*
 * After this hook the kernel waits for the file's lock, holding none on its old directory, so a
 * whole relabel can pass before the link is made. The intent has it looked at once more then.
 */
HOOK(inode_link, struct dentry *old, struct inode *dir, struct dentry *new)
{
	union note note = {};
	int error = check_entry_name(dir, new, mode_of(old)) ?: check_dentry(old, CHANGE);

	error = error ?: prepare_directory(address(dir)) ?: check_upper_half();
	drop_intent(bpf_get_current_task());
	note.intent.link = INTENT_LINK;
	error = error ?: raise_on_arrival(address(old), address(dir), 0);
	error = error ?: leave_intent(&note, address(new));
	if (error)
		return error;
	if (!links_of(old) && can_inherit_when_linked(address(old), address(dir)))
		return forget_label(FOLLOW(dentry, old, d_inode));
	return preserve_through_move(FOLLOW(dentry, old, d_inode), address(old), address(dir), true,
				     ROOM_IF_ANY);
}

/* A file that is still open when its last name goes is out of reach of the agent's walks. */
COMMON int preserve_through_unlink(u64 dentry)
{
	u64 inode = READ(dentry, dentry, d_inode);
	u32 label = own_label(inode, dentry);

	return label ? ensure_record(inode, label, ANNOUNCE_NEVER, ROOM_IF_ANY) : 0;
}

static __always_inline int lose_name(const struct dentry *dentry)
{
	bool in_use = dentry->d_lockref.count > 1;

	return in_use && links_of(dentry) == 1 ? preserve_through_unlink(address(dentry)) : 0;
}

HOOK(inode_unlink, struct inode *dir, struct dentry *dentry)
{
	int error = check_entry_name(dir, dentry, S_IFREG) ?: check_dentry(dentry, CHANGE);

	return error ?: check_mount_point(dentry) ?: prepare_for_whiteout(address(dir)) ?: lose_name(dentry);
}

HOOK(inode_rmdir, struct inode *dir, struct dentry *dentry)
{
	int error = check_entry_name(dir, dentry, S_IFDIR) ?: check_dentry(dentry, CHANGE);

	return error ?: check_mount_point(dentry) ?: prepare_for_whiteout(address(dir));
}

/* An editor or a package upgrade replaces one of the agent's files by renaming over it. */
COMMON int pass_guard(u64 replaced, u64 inode)
{
	enum guard guard = guard_of_inode(replaced);

	return guard == GUARD_PROTECT || guard == GUARD_SEAL ? set_guard(inode, guard) : 0;
}

/* An exchange calls this once for each direction. */
HOOK(inode_rename, struct inode *old_dir, struct dentry *old, struct inode *new_dir,
     struct dentry *new)
{
	u64 replaced = FOLLOW(dentry, new, d_inode);
	int error = check_entry_name(old_dir, old, mode_of(old));

	error = error ?: check_entry_name(new_dir, new, mode_of(old)) ?: check_dentry(old, CHANGE);
	error = error ?: check_mount_point(old) ?: check_mount_point(new);
	if (!error && replaced)
		error = check_dentry(new, CHANGE)
				?: pass_guard(replaced, FOLLOW(dentry, old, d_inode));
	error = error ?: prepare_for_whiteout(address(old_dir)) ?: prepare_directory(address(new_dir));
	error = error ?: raise_on_arrival(address(old), address(new_dir), address(new));
	if (!error && (address(old_dir) != address(new_dir) || SETTING(watched_sb)))
		error = prepare_directory(FOLLOW(dentry, old, d_inode))
				?: preserve_through_move(FOLLOW(dentry, old, d_inode), address(old),
							 address(new_dir), false, ROOM_IF_ANY);
	return error ?: lose_name(new);
}
