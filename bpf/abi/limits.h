/* SPDX-License-Identifier: GPL-2.0 */
/* Every size and bound of the programs. */
#pragma once

enum limit {
	/* Labels. */
	CLASSES = 1 << 16,
	CACHE_BITS = 17,
	CACHE_GRAIN = 9,
	EPOCH_BITS = 10,
	FILTER_BITS = 22,
	MAX_DEPTH = 1 << 16, /* directories between an inode and a record or a cached label */
	MAX_NAMES_TRIED = 4, /* of a hard-linked inode, in search of one that has a directory */
	SOURCE_SEARCH_STEPS = 1 << 20, /* characters in the sources of one superblock's mounts */

	/* Tables. */
	RECORD_SEGMENTS = 3,
	RECORD_RESERVE = 256, /* room left for creations that have passed their check */
	MAX_FILESYSTEMS = 4096,
	MAX_GUARDS = 4096,
	OLD_OWNERS = 4096,
	PORTS = 1 << 16,
	MAX_NEW_NAMESPACES = 256, /* user namespaces that are being made at one moment */
	EXITS = 1 << 14,	  /* processes whose label is known after they have gone */
	SIZED_BY_AGENT = 1,	  /* from the host's memory and the configuration: see maps.Sizes */

	/* The network. */
	MAX_ADDRESSES = 1 << 14, /* peers, and the addresses of this host and its containers */
	MAX_NETWORKS = 1024,	 /* network namespaces with classified sockets */
	MAX_FLOWS = 4096,
	MAX_OPTIONS = 40, /* in one packet */
	HEARD_CLASSES = 8192,
	NETWORK_RING_SIZE = 64 << 10, /* the largest page size */

	/* Fair shares. */
	HOLDERS = 8192,
	HOLDER_PROBES = 4,
	SYSTEM_PART =
		16, /* one in this many of a table's entries is kept for root at the system label */
	AGENT_RESERVE = 256, /* entries that not even root may take */
	GROWTH_LEAD = 16,    /* see room_in_records() */

	/* Services. */
	MAX_SERVICES = 1024,
	MAX_PLACES = 8192, /* of containers too */
	MAX_KEEPERS = 32,
	UNIT_NAME_SIZE = 120,
	PLACE_NAME_SIZE = 52,
	KEEPER_DEPTH = 16,	 /* processes between a script and its keeper */
	KEEPER_DESCRIPTORS = 16, /* looked at for the log that is being copied */
	PID_FILE_SIZE = 1024,

	/* Containers. */
	MAX_CONTAINERS = 4096,
	CONTAINER_ID_SIZE = 64,
	CONTAINER_DEPTH = 4, /* cgroups between a task and its container's */

	/* Talking to the agent. */
	QUERIES = 16,
	MAX_STACKED_MOUNTS = 64,
	JOURNAL_ENTRIES = 4096,
	STORE_RING_SIZE = 64 << 10, /* the largest page size */
	STORE_WAIT_SECONDS = 10,

	/* Events. */
	EVENT_RING_SIZE = 2 << 20,
	EVENT_PATH_MAX = 4096,
	EVENT_TEXT_MAX = 2 * EVENT_PATH_MAX + 1024,
	MOUNT_SEARCH_STEPS = 16384,
	DRAFTS = 16,
	FOLDS = 256,
	FOLD_SIZE = 2048, /* a longer event is never folded */
	FOLD_AFTER = 4,	  /* identical events that are sent one by one */
	RING_SHARES = 4096,
	RING_SHARE_WHEN_BUSY = 16,
	RING_SHARE_OF_ACCOUNT = 32,
};
