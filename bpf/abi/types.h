/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the programs and the agent share; the Go side is generated from it.
 * Pinned maps outlive an upgrade, so any change to a layout needs a new maps.LayoutVersion.
 */
#pragma once
#include "abi/calls.h"
#include "abi/integers.h"
#include "abi/limits.h"

/*
 * A label is one 32-bit word, so it is read and replaced whole. Its classification is an index
 * into a table that the agent only appends to. The top byte holds an object's flags or a
 * subject's privileges.
 */
enum word {
	CLASS_MASK = 0xffff,
	CLASS_TOP = 1, /* 255 with every category; class 0 is unclassified */
	INTEGRITY_SHIFT = 16,
	INTEGRITY_MASK = 0xff0000,
	LABEL_MASK = 0xffffff,
	TOP_SHIFT = 24,
};

enum flag : u32 {
	FLAG_CCNR = 1u << 24,
	FLAG_EHOLE = 1u << 25,
	FLAG_IINH = 1u << 26,
	FLAG_SSI = 1u << 27,
	FLAG_SEALED = 1u << 28, /* holds data of every level: reading it counts as a write */
	FLAG_UNSURE = 1u << 29, /* only an upper bound of the real label */
	FLAG_FIXED = 1u << 30,	/* its name and metadata are the kernel's */
};

enum privilege : u32 {
	PRIV_CHMAC = 1u << 24,
	PRIV_SETMAC = 1u << 25,
	PRIV_SIG = 1u << 26,
	PRIV_READSEARCH = 1u << 27,
	PRIV_SOCK = 1u << 28,
	PRIV_ALL = 0x1fu << 24,
	PRIV_SYSTEM = 1u << 29, /* the others count only with CAP_MAC_ADMIN */
	PRIV_EXEMPT = 1u << 30, /* the agent or, with PRIV_SYSTEM, a kernel thread */
};

enum access {
	ACCESS_READ = 1,
	ACCESS_WRITE = 2,
	ACCESS_EXEC = 4,
	/* With read or write: of the name or metadata, not of the contents or entries. */
	ACCESS_META = 8,
	/* The caller is in an RCU path walk and can retry outside it. */
	ACCESS_NOBLOCK = 16,
	/* With read, and left out of events: only stat or a step of a path; only an open. */
	ACCESS_LOOKUP = 32,
	ACCESS_OPENING = 64,
};

enum rule {
	RULE_ALLOWED,
	RULE_LEVEL,
	RULE_CATEGORIES,
	RULE_INTEGRITY,
	RULE_PRIVILEGE,
};

struct classification {
	u64 categories;
	u64 level;
};

/* How a filesystem's objects are told apart, which decides where their labels come from. */
enum fs_kind {
	FS_DURABLE,   /* ext4, xfs, btrfs: records that the database keeps */
	FS_MEMORY,    /* tmpfs and the like: records that last as long as the object */
	FS_ANONYMOUS, /* pipes, sockets, memfds, terminals: labelled when allocated */
	FS_ONE_LABEL, /* no stable identity: one label for the whole filesystem */
	FS_OVERLAY,   /* the label of the file in the layer */
	FS_CLONE,     /* a second mounted filesystem with a labelled one's UUID */
	FS_PROC,
	FS_KERNEL,     /* sysfs, bpffs and the like: the kernel's own label */
	FS_SHARED,     /* one inode behind everyone's eventfds and such */
	FS_UNREADABLE, /* the layout of the filesystem's module is not known yet */
	FS_CLOSED,     /* carries labels that this host does not know: see label/mark.h */
};

struct fs_id {
	u64 half[2];
};

/* In memory, fs is zero and subvolume holds the inode's address. */
struct object_key {
	struct fs_id fs;
	u64 subvolume;
	u64 ino;
	u32 generation;
	u32 zero;
};

#define ONE_LABEL_INO (~0ull) /* in the key of a filesystem that has one label */
#define BTRFS_SUBVOLUME_ROOT_INO 256

/* Exists for each durable filesystem that has had a record. */
struct filesystem {
	u64 sb;	     /* the mounted superblock that the records describe */
	u64 since;   /* the last btrfs transaction before its first label */
	u32 ceiling; /* the join of its labels */
	u32 zero;
};

/* Names a record that the programs added or removed, for the agent to copy to the database. */
struct journal_entry {
	struct object_key key;
	u32 prompt; /* may be stored before the filesystem is synced */
	u32 zero;
};

/* Beside these, the integrity and flags of a label are what all below the object is to gain. */
enum request_reason {
	REQUEST_RELABELS = 1, /* the record changes labels that may be cached */
	REQUEST_LOOK = 2,     /* no record: a disk has come, or its mark is going */
	REQUEST_UNMOUNT = 4,  /* no record: the filesystem is about to go */
	REQUEST_VERDICT = 8,  /* no record: ino is a container's cgroup, generation a pid in it */
};

/* Which unmounts wait for the agent, which may have labels to write: none while it is stopped. */
enum carrying {
	CARRYING_IDLE = 1, /* those of labelled disks */
	CARRYING_BUSY = 2, /* those of all, since it may have any open */
};

/* Names a record that a task is waiting to see stored. */
struct store_request {
	struct object_key key;
	u32 prompt;  /* as above */
	u32 reasons; /* enum request_reason */
};

/* The agent's own files. Kept apart from records, so no label command removes one. */
enum guard {
	GUARD_NONE,
	GUARD_ANCHOR,  /* on the way to one of the others: keeps its label, cannot be moved */
	GUARD_PROTECT, /* the kernel's label */
	GUARD_SEAL,    /* the same, and sealed */
	GUARD_OPEN,    /* usable by every label, cannot be moved */
};

/* A task with no entry is the system subject: a fork that cannot store its entry fails. */
struct task_labels {
	u32 subject;
	u32 next; /* the subject after the next exec, if has_next; in the agent, see create_as() */
	u32 has_next;
	u32 streams[3]; /* serial numbers of the streams handed over */
};

/* Who connected to the agent's socket. */
struct caller {
	u64 cgroup;
	u32 subject;
	u32 pid;
	u32 uid;
	u32 loginuid;
};

#define QUERY_TOP 1 /* for "beneath": look at the top of the descriptor's filesystem */

struct query {
	/* Asked: look at what the descriptor's mount covers, as mounted on this mount. */
	u64 beneath;
	/* Answered: */
	struct object_key key;
	u64 inode;
	u64 sb;
	u64 mount;
	u64 transaction;
	u32 label;   /* as enforced */
	u32 own;     /* before guards and built-in labels */
	u32 parent;  /* its directory's own label */
	u32 subject; /* of the process, under /proc/PID */
	u32 nlink;
	u16 mode;
	u8 kind;
	u8 recorded;
	u8 is_root;
	u8 is_process;
	u8 guard;
	u8 answered;
	u8 assignable; /* no built-in label overrides one that it is given */
	u8 several_sources;
	u8 zero[2];
};

/*
 * Offsets within structures of filesystem modules. A module may be loaded after the programs, so
 * these cannot be relocated; the agent fills them in, "known" last. Signed ones are relative to
 * the VFS inode.
 */
struct module_layout {
	u32 btrfs_known;
	s32 btrfs_root;
	u32 btrfs_root_id;
	u32 btrfs_root_parent_uuid;
	u32 btrfs_root_otransid;
	u32 btrfs_last_committed;
	u32 overlay_known;
	s32 overlay_upper;
	s32 overlay_lower; /* of the dentry, or of the stack if overlay_stack_dentry is set */
	u32 overlay_stack_dentry;
	u32 overlay_creator;
	u32 fat_known;
	u32 fat_volume_id;
	u32 zero[3];
};

/* Why the hooks cannot leave early. */
enum differ {
	DIFFER_LABELS = 1, /* something is classified, or some subject is not 0:High:0 */
	DIFFER_PROBE = 2,  /* the agent is testing them */
};

/* Written by the agent, seldom; read by every hook. */
struct settings {
	u32 epoch;	   /* moves on with each relabel, which empties the cache */
	u32 labels_differ; /* enum differ */
	u32 permissive;
	u32 system; /* the system subject */
	u32 kernel; /* the label 0:High:0 */
	u32 classes;
	u32 one_label_filesystems; /* some such filesystem has been given its label */
	u32 overlays;		   /* overlayfs credentials have been noted */
	u64 capacity;		   /* of the record segments */
	u64 watched_sb;	 /* being relabelled, so moves keep their label; WATCH_ALL for several */
	u64 watched_dir; /* being relabelled alone, so new entries are recorded */
	u64 probe;	 /* an inode that the agent expects to be refused */
	u64 agent_nonce;
	u64 database; /* identity of the database that the records follow */
	u64 rewrites; /* odd while the agent replaces a map entry */
	u64 carrying; /* enum carrying */
	u64 zero[4];
};

/* Written by the programs, away from the cache lines above. */
struct counters {
	u64 records;
	u64 failures; /* accesses denied, or records not made, for want of memory or knowledge */
	u64 journal_overflows;
	u64 watched_moves;
	u64 intents;
	u64 stream_serial;
	u64 confined_owners; /* times a confined subject has named a file's signal owner */
	u64 stalled_at;	     /* see agent_is_stalled() */
	u64 agent_misses;    /* times a thread of the agent found no memory for its entry */
	u64 zero[7];
};

struct shared_memory {
	struct settings settings;
	struct counters counters;
	struct module_layout layout;
	struct query queries[QUERIES];
	u64 cache[1 << CACHE_BITS]; /* near enough to the start for a load's 16-bit offset */
	struct classification classes[CLASSES];
};

#define WATCH_ALL (~0ull)
