/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A directory on an overlay can be classified by its lower half alone. Whatever overlayfs put into
 * the upper half would show its name there, and be classified only by its record, which a crash can
 * lose. So the upper half gets the label first, and the task waits until that is stored.
 */
#pragma once
#include "label/preserve.h"
#include "overlay/store_wait.h"
#include "overlay/upper_layer.h"

/* A key for a note that has to outlast the inode's stay in memory. */
static __always_inline u64 lasting_name(const struct object_key *key)
{
	u64 hash = hash_step(hash_step(key->fs.half[0], key->fs.half[1]), key->subvolume);

	return hash_step(hash_step(hash, key->ino), key->generation) << NOTE_TOPIC_BITS;
}

/* The note has no position until the agent has been asked. */
static __always_inline bool is_unstored(u64 name)
{
	union note *note = note_get(name, NOTE_UNSTORED);
	u64 position = note ? note->unstored.position : 0;

	if (!position || stored_position() < position)
		return note;
	note_drop(name, NOTE_UNSTORED);
	return false;
}

/* The task is about to move the overlay's directory, or to add an entry to it. */
COMMON int prepare_upper_half(u64 dir)
{
	u64 dentry = overlay_upper(dir);
	u64 upper = READ(dentry, dentry, d_inode);
	u32 label = own_label(dir, 0);
	struct store_request request = { .reasons = REQUEST_RELABELS };
	union note note = {};
	bool durable;
	int error;

	/* One with no upper half yet is about to be copied up, with its label. */
	if (!upper || !(label & CLASS_MASK) || label & FLAG_UNSURE)
		return 0;
	durable = identify(upper, &request.key) == FS_DURABLE;
	note.unstored.directory = lasting_name(&request.key);
	if (unless_dominates(own_label(upper, dentry), label)) {
		if (!holds_records(upper))
			return refuse_if_lowered(dentry_of(dir), label, 0);
		if (durable && agent_is_stalled())
			return refuse_unstored();
		/* Before the record, so that whoever sees the record also sees this. */
		if (durable && !note_set(note.unstored.directory, NOTE_UNSTORED, &note))
			return failure(-ENOMEM);
		count_if_watched(upper);
		error = ensure_record(upper, label, ANNOUNCE_LATER, ROOM_IF_ANY);
		if (error)
			return error;
		cache_drop(upper);
	} else if (!is_unstored(note.unstored.directory)) {
		return 0;
	}
	note.unstored.position = request_storing(&request, upper);
	if (!durable)
		return 0;
	if (!note.unstored.position || !note_set(note.unstored.directory, NOTE_UNSTORED, &note) ||
	    !note_set(bpf_get_current_task(), NOTE_WAITING, &note))
		return refuse_unstored();
	return 0;
}

static __always_inline bool is_on_overlay(u64 inode)
{
	return magic_of(READ(inode, inode, i_sb)) == OVERLAYFS_SUPER_MAGIC;
}

static __always_inline int prepare_directory(u64 dir)
{
	if (!labels_differ() || !is_on_overlay(dir) || !shared.layout.overlay_known ||
	    type_of(dir) != S_IFDIR)
		return 0;
	return prepare_upper_half(dir);
}

/* Removing an entry can leave a whiteout with its name. That does not wait for the agent. */
static __always_inline int prepare_for_whiteout(u64 dir)
{
	int error;

	if (!is_on_overlay(dir))
		return 0;
	error = prepare_directory(dir);
	note_drop(bpf_get_current_task(), NOTE_WAITING);
	return error;
}

/* Where overlayfs goes on to the layer, in a program that can sleep. */
static __always_inline void wait_for_upper_half(void)
{
	union note *note = is_overlay_acting() ? note_get(bpf_get_current_task(), NOTE_WAITING) : 0;

	if (note)
		wait_until_stored(note->unstored.position);
}

/* After that, or instead where no program can sleep. */
static __always_inline int check_upper_half(void)
{
	u64 task = bpf_get_current_task();
	union note *note = is_overlay_acting() ? note_get(task, NOTE_WAITING) : 0;
	bool stored;

	if (!note)
		return 0;
	stored = stored_position() >= note->unstored.position;
	if (stored)
		note_drop(note->unstored.directory, NOTE_UNSTORED);
	note_drop(task, NOTE_WAITING);
	return stored ? 0 : refuse_unstored();
}
