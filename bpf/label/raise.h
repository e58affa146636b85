/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An object that takes another's name, or enters an iinh directory, gains integrity. Its twin is
 * labels.Gain. The label rises before the move, since no hook follows it: if the move then fails,
 * the object keeps what it has gained, which its mover could have given it anyway.
 */
#pragma once
#include "label/preserve.h"

#define EXDEV 18

/*
 * A file on an overlay gains when it is copied up. Until then the gain is a NOTE_OVERLAY_FILE on a
 * later word of the task, which has no topic to spare: one for each direction of an exchange.
 */
#define DIRECTIONS 2

static __always_inline u64 pending_at(u64 task, u32 direction)
{
	return task + sizeof(u64) * (1 + direction);
}

__noinline u32 pending_gain(u64 dentry)
{
	u32 gain = 0;

	for (u32 direction = 0; direction < DIRECTIONS; direction++) {
		union note *note =
			note_get(pending_at(bpf_get_current_task(), direction), NOTE_OVERLAY_FILE);

		if (note && is_noted_name(&note->overlay_file.name, dentry))
			gain |= note->overlay_file.label;
	}
	return gain;
}

static __always_inline void drop_pending_gains(u64 task)
{
	for (u32 direction = 0; direction < DIRECTIONS; direction++)
		note_drop(pending_at(task, direction), NOTE_OVERLAY_FILE);
}

/* Whoever may replace an ehole file need not have its integrity. */
static __always_inline u32 gain_from_replaced(u32 replaced)
{
	return replaced & FLAG_EHOLE ? 0 : replaced & (INTEGRITY_MASK | FLAG_SSI | FLAG_IINH);
}

static __always_inline u32 gain_from_directory(u32 directory)
{
	return directory & FLAG_IINH && directory & INTEGRITY_MASK
		       ? directory & (INTEGRITY_MASK | FLAG_IINH)
		       : 0;
}

/* Adds to the record in place, so that no search finds it missing. */
__noinline int raise_record(u64 inode, u32 gain)
{
	struct object_key key = {};

	identify(inode, &key);
#pragma nounroll
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&records, index);
		u32 *value = map ? steady_lookup(map, &key) : 0;

		if (value)
			__sync_fetch_and_or(value, gain);
	}
	return record_announce(&key, draws_generations(inode));
}

static long wipe_slot(u32 index, void *unused)
{
	shared.cache[index & ((1 << CACHE_BITS) - 1)] = 0;
	return 0;
}

/* The twin of maps.Invalidate. If another has moved the epoch on meanwhile, that will do. */
__noinline int forget_cached_labels(void)
{
	u32 epoch = SETTING(epoch), next = epoch + 1;

	if (!(next & EPOCH_MASK >> 1))
		bpf_loop(1 << CACHE_BITS, wipe_slot, 0, 0);
	__sync_val_compare_and_swap(&shared.settings.epoch, epoch, next + !(next & EPOCH_MASK));
	return 0;
}

/*
 * What has no record follows its directory at once, and the agent sees to the rest of a tree. Until
 * then those are as they were before the move. EXDEV has mv copy instead, which needs no agent.
 */
__noinline int request_tree(u64 inode, u32 gain)
{
	struct store_request request = { .reasons = gain };
	u32 kind = identify(inode, &request.key);

	if (kind != FS_DURABLE && kind != FS_MEMORY)
		return 0;
	return bpf_ringbuf_output(&awaited, &request, sizeof(request), 0) ? failure(-EXDEV) : 0;
}

__noinline int note_pending_gain(u64 dentry, u32 gain, u32 direction)
{
	union note note = {};

	note_name(&note.overlay_file.name, dentry);
	note.overlay_file.label = gain;
	return note_set(pending_at(bpf_get_current_task(), direction), NOTE_OVERLAY_FILE, &note)
		       ? 0
		       : failure(-ENOMEM);
}

/* replaced is the dentry whose name it takes, or 0. */
__noinline u32 gain_of_move(u64 dentry, u64 dir, u64 replaced)
{
	u64 inode = READ(dentry, replaced, d_inode);
	u32 gain = inode ? gain_from_replaced(own_label(inode, replaced)) : 0;

	if (READ(dentry, READ(dentry, dentry, d_parent), d_inode) != dir)
		gain |= gain_from_directory(own_label(dir, 0));
	return type_of(READ(dentry, dentry, d_inode)) == S_IFDIR ? gain : gain & ~FLAG_IINH;
}

/* A tree that comes from where it had the gain keeps the exceptions that it was given there. */
__noinline int has_gained(u64 dentry, u32 gain)
{
	u64 inode = READ(dentry, dentry, d_inode), parent = READ(dentry, dentry, d_parent);

	if (gain & ~own_label(inode, dentry))
		return false;
	return type_of(inode) != S_IFDIR ||
	       !(gain & ~own_label(READ(dentry, parent, d_inode), parent));
}

__noinline int raise_label(u64 dentry, u32 gain, u32 direction)
{
	u64 inode = READ(dentry, dentry, d_inode);
	bool is_directory = type_of(inode) == S_IFDIR;
	u32 label = own_label(inode, dentry);
	int error;

	if (kind_of_filesystem(READ(inode, inode, i_sb)) == FS_OVERLAY) {
		/* What a directory has in a lower layer cannot be raised. */
		if (is_directory && overlay_lower(inode))
			return -EXDEV;
		if (!overlay_upper(inode))
			return note_pending_gain(dentry, gain, direction);
		inode = READ(dentry, overlay_upper(inode), d_inode);
	}
	/* The other half of the ring is left to overlays. */
	if (is_directory && bpf_ringbuf_query(&awaited, BPF_RB_AVAIL_DATA) > STORE_RING_SIZE / 2)
		return failure(-EXDEV);
	if (gain & ~label) {
		count_if_watched(inode);
		error = ensure_record(inode, label | gain, ANNOUNCE_NEVER, ROOM_IF_ANY);
		if (error)
			return error;
		raise_record(inode, gain);
		forget_cached_labels();
	}
	return is_directory ? request_tree(inode, gain) : 0;
}

/* Overlayfs moves the copy last of all. By then the label cached for the original is too low. */
static __always_inline void finish_pending_gain(u64 at)
{
	union note *note = note_get(at, NOTE_OVERLAY_FILE);

	if (note && overlay_upper(READ(dentry, note->overlay_file.name.dentry, d_inode))) {
		note_drop(at, NOTE_OVERLAY_FILE);
		forget_cached_labels();
	}
}

/* Overlayfs's own moves follow from one that was seen on the overlay; the agent's keep labels. */
__noinline int gains_by_moving(void)
{
	if (!is_overlay_acting())
		return !is_agent(current_subject());
	for (u32 direction = 0; direction < DIRECTIONS; direction++)
		finish_pending_gain(pending_at(bpf_get_current_task(), direction));
	return false;
}

COMMON int raise_on_arrival(u64 dentry, u64 dir, u64 replaced)
{
	u32 gain = gains_by_moving() ? gain_of_move(dentry, dir, replaced) : 0;

	return gain && !has_gained(dentry, gain) ? raise_label(dentry, gain, dentry < replaced) : 0;
}
