// SPDX-License-Identifier: GPL-2.0
/* The birth and death of inodes and superblocks. */
#include "check/file.h"
#include "label/preserve.h"

/* Pipes, sockets, memfds, terminals and POSIX queues take their creator's classification. */
COMMON int label_anonymous(u64 inode, u32 subject)
{
	struct object_key key = { .subvolume = inode };
	u64 sb = READ(inode, inode, i_sb);
	u32 label = subject & CLASS_MASK;

	if (kind_of_filesystem(sb) != FS_ANONYMOUS)
		return 0;
	/* A filesystem's own root is made before it is mounted, and belongs to no one. */
	if (!READ(super_block, sb, s_root))
		return 0;
	if (is_agent(subject)) {
		/* Every label may talk to the agent. */
		if (magic_of(sb) != SOCKFS_MAGIC)
			return 0;
		label = FLAG_EHOLE;
	}
	return record_add(&key, label, is_agent(subject) ? ROOM_RESERVED : ROOM_IF_ANY) ? -ENOMEM
											: 0;
}

static __always_inline bool is_on_disk(const struct inode *inode)
{
	return READ(super_block, FOLLOW(inode, inode, i_sb), s_bdev);
}

HOOK(inode_alloc_security, struct inode *inode)
{
	u32 subject = current_subject();

	cache_drop(address(inode));
	if (!(subject & CLASS_MASK) && !is_agent(subject))
		return 0;
	return is_on_disk(inode) ? 0 : label_anonymous(address(inode), subject);
}

/* A durable record goes when its file is deleted, any other when the inode leaves memory. */
COMMON int release_inode(u64 inode, u32 nlink)
{
	struct object_key key = {};
	u32 kind = identify(inode, &key);

	if (is_durable(&key) && (nlink || kind != FS_DURABLE))
		return 0;
	record_remove(&key);
	if (guard_of(&key))
		bpf_map_delete_elem(&guards, &key);
	return 0;
}

VOID_HOOK(inode_free_security, struct inode *inode)
{
	u32 type = inode->i_mode & S_IFMT;

	if (type == S_IFIFO || type == S_IFSOCK || type == S_IFCHR)
		drop_charged_note(address(inode), NOTE_STREAM);
	/* On a disk the key has the inode's own numbers, so the filter can be asked at once. */
	if (!is_on_disk(inode) ||
	    (!inode->i_nlink && !is_surely_plain(inode->i_ino, inode->i_generation)))
		release_inode(address(inode), inode->i_nlink);
}

/* Lets the next mount of the same UUID take over the records. */
VOID_HOOK(sb_delete, struct super_block *sb)
{
	struct filesystem *fs;
	struct fs_id id;

	if (sb->s_magic == OVERLAYFS_SUPER_MAGIC)
		discharge_at(address(sb), TABLE_OBJECTS);
	read_uuid(address(sb), &id);
	fs = bpf_map_lookup_elem(&filesystems, &id);
	if (fs)
		__sync_val_compare_and_swap(&fs->sb, address(sb), 0);
}
