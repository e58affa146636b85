/* SPDX-License-Identifier: GPL-2.0 */
/* Makes a record wherever an inode's place would otherwise give it a label that is not its own. */
#pragma once
#include "label/service.h"

static __always_inline bool is_watched(u64 watched, u64 at)
{
	return watched == at || watched == WATCH_ALL;
}

/* A walk that has passed the place would leave a new record there as it is. */
static __always_inline bool count_if_watched(u64 inode)
{
	if (!is_watched(SETTING(watched_sb), READ(inode, inode, i_sb)))
		return false;
	COUNT(watched_moves, 1);
	return true;
}

/* Whether an entry of the directory needs a record to have the label. */
static __always_inline bool needs_record(u32 label, u32 directory, bool is_directory)
{
	return (label ^ inherited(directory, is_directory)) & ~FLAG_UNSURE ||
	       records_every_entry(directory);
}

static __always_inline enum announce urgency(u32 label, u32 directory)
{
	/* What overlayfs makes is either waited for or not yet in its place: see hooks/overlay.c. */
	return unless_dominates(directory, label) && !is_overlay_acting() ? ANNOUNCE_NOW
									  : ANNOUNCE_LATER;
}

/* Gives the inode a record unless it has one, or is of a kind that has none. */
COMMON int ensure_record(u64 inode, u32 label, u32 announce, u32 room)
{
	struct object_key key = {};
	u32 kind = identify(inode, &key);
	int error;

	if (kind == FS_UNREADABLE && is_durable(&key))
		return failure(-EAGAIN);
	if (kind != FS_DURABLE && kind != FS_MEMORY)
		return 0;
	error = record_add(&key, label, room);
	if (error || announce == ANNOUNCE_NEVER)
		return error;
	return record_announce(&key, announce == ANNOUNCE_NOW || draws_generations(inode));
}

COMMON int forget_label(u64 inode)
{
	struct object_key key = {};

	identify(inode, &key);
	return record_remove(&key);
}

COMMON int set_guard(u64 inode, u32 guard)
{
	struct object_key key = {};

	identify_real(inode, &key);
	if (bpf_map_update_elem(&guards, &key, &guard, BPF_ANY))
		return failure(-ENOSPC);
	mark_in_filter(&key);
	cache_drop(inode);
	return 0;
}

/* For a guard that will be set when nothing can be refused. Only the trusted make such files. */
__noinline int guards_are_full(void)
{
	struct object_key trial = { .subvolume = bpf_get_current_task() };
	u32 guard = GUARD_NONE;

	return bpf_map_update_elem(&guards, &trial, &guard, BPF_ANY) ||
	       bpf_map_delete_elem(&guards, &trial);
}

/*
 * The label that was noted for the file overlayfs is creating, if any. The note is tied to the
 * first dentry that asks instead of being used up: during an upgrade, two programs ask.
 */
static __always_inline union note *overlay_file_note(u64 dentry)
{
	union note *note = note_get(bpf_get_current_task(), NOTE_OVERLAY_FILE);

	if (note && !note->overlay_file.name.dentry)
		note_name(&note->overlay_file.name, dentry);
	return note && is_noted_name(&note->overlay_file.name, dentry) ? note : 0;
}

/* What this thread of the agent last passed to CALL_CREATE_AS, or 0. */
__noinline u32 creating_as(u32 subject)
{
	struct task_labels *labels = is_agent(subject) ? labels_of(bpf_get_current_task()) : 0;

	return labels && labels->next & CREATE_AS_GIVEN ? labels->next : 0;
}

/* The label of a file that the current task creates in a directory with the given label. */
static __always_inline u32 label_for_new(u64 dentry, u32 directory, bool is_directory)
{
	u32 subject = current_subject();

	if (SETTING(overlays) && is_overlay_acting()) {
		union note *note = overlay_file_note(dentry);

		/* With no note it is a whiteout. */
		return note ? note->overlay_file.label : inherited(directory, is_directory);
	}
	if (subject & PRIV_EXEMPT) {
		u32 given = creating_as(subject);

		if (given)
			return given & ~(CREATE_AS_GIVEN | CREATE_AS_RECORDED);
		/* A kernel thread has no classification to give. */
		if (!is_agent(subject))
			return inherited(directory, is_directory);
	}
	return with_service_label(created(subject, directory, is_directory), subject, directory,
				  dentry);
}

static __always_inline void drop_intent(u64 task)
{
	if (shared.counters.intents && note_drop(task, NOTE_INTENT)) {
		COUNT(intents, -1);
		discharge_at(task, TABLE_RECORDS);
	}
}
