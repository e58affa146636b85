/* SPDX-License-Identifier: GPL-2.0 */
/* Filesystems whose files have no lasting identity, and which have one label for all of them. */
#pragma once
#include "base/mounts.h"
#include "label/record.h"
#include "label/rule.h"

#define FNV_BASIS 0xcbf29ce484222325
#define FNV_PRIME 0x100000001b3

/* With the label: it depends on what else is mounted or in memory, so it must not be cached. */
#define FOUND_FLEETING (1ull << 34)

struct source_search {
	struct object_key key;
	u64 sb;
	u64 found;
	u64 mount; /* whose source is being read, once the filesystem's type is in the key */
	u64 text;
	u64 hash;
	u64 sources; /* 2 or more if the mounts name different ones */
};

/* Directories that are mounted from one filesystem of a server share a superblock. */
static __always_inline bool shares_superblocks(u64 sb)
{
	u32 magic = magic_of(sb);

	return magic == NFS_SUPER_MAGIC || magic == CIFS_SUPER_MAGIC || magic == SMB2_SUPER_MAGIC ||
	       magic == CEPH_SUPER_MAGIC;
}

/* It can have a parent that no mount shows. A bind mount of something below it comes later. */
static __always_inline bool is_top_of_export(u64 dentry)
{
	u64 sb = READ(dentry, dentry, d_sb);
	u64 mount;

	return shares_superblocks(sb) && find_oldest_mount(sb, &mount, SOURCE_SEARCH_STEPS) &&
	       dentry == READ(mount, mount, mnt.mnt_root);
}

static __always_inline u32 upper_bound(u32 a, u32 b)
{
	u32 class = !unless_dominates(a, b) ? a : !unless_dominates(b, a) ? b : CLASS_TOP;

	return (class & CLASS_MASK) | ((a | b) & (INTEGRITY_MASK | FLAG_SSI)) | FLAG_UNSURE;
}

static __always_inline void look_up_source(struct source_search *search, u64 hash)
{
	u32 earlier = opaque(search->found);
	u64 found;

	search->key.fs.half[1] = hash;
	found = record_get(&search->key);
	if (opaque(search->sources) && (u32)found != earlier)
		found = upper_bound(found, earlier);
	search->found = opaque(found);
	search->sources = opaque(search->sources + 1);
}

/* Hashes one character of the type or of a mount's source, and looks each source up. */
static long read_source(u32 step, struct source_search *search)
{
	u8 character = peek(search->text++, 1);
	u64 hash = (search->hash ^ character) * FNV_PRIME;
	u64 mount = opaque(search->mount);

	search->hash = hash;
	if (character)
		return 0;
	if (!opaque(search->key.fs.half[0])) {
		search->key.fs.half[0] = hash;
	} else {
		if (opaque(search->key.fs.half[1]) != hash)
			look_up_source(search, hash);
		mount = shares_superblocks(search->sb) ? next_mount(search->sb, mount) : 0;
	}
	search->mount = opaque(mount);
	search->text = READ(mount, opaque(mount), mnt_devname);
	search->hash = opaque(FNV_BASIS);
	return !opaque(mount);
}

/*
 * Finds the key and the label: by the filesystem's UUID, else its FAT serial number, else the
 * source that it was mounted from. Returns false if it has none of them.
 */
static __always_inline bool find_filesystem_record(u64 sb, struct source_search *search)
{
	struct fs_id *id = &search->key.fs;

	*search = (struct source_search){ .key.ino = ONE_LABEL_INO, .sb = sb, .hash = FNV_BASIS };
	if (!READ(super_block, sb, s_bdev) || !read_uuid(sb, id)) {
		if (magic_of(sb) != MSDOS_SUPER_MAGIC) {
			search->text = READ(file_system_type, READ(super_block, sb, s_type), name);
			return find_oldest_mount(sb, &search->mount, SOURCE_SEARCH_STEPS) &&
			       bpf_loop(SOURCE_SEARCH_STEPS, read_source, search, 0) <
				       SOURCE_SEARCH_STEPS &&
			       search->sources;
		}
		if (!shared.layout.fat_known)
			return false;
		id->half[0] = MSDOS_SUPER_MAGIC;
		id->half[1] =
			peek(READ(super_block, sb, s_fs_info) + shared.layout.fat_volume_id, 4);
	}
	search->found = record_get(&search->key);
	return true;
}

static __always_inline u64 label_of_filesystem(u64 sb, struct source_search *search)
{
	if (!SETTING(one_label_filesystems))
		return 0;
	if (find_filesystem_record(sb, search))
		return search->found ?: shares_superblocks(sb) ? FOUND_FLEETING : 0;
	/* It has no source until it is mounted, and until then it is for the mounter alone. */
	if (!any_mount(sb))
		return SETTING(kernel) | FLAG_SSI | FLAG_UNSURE;
	return LABEL_UNKNOWN;
}
