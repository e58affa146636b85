/* SPDX-License-Identifier: GPL-2.0 */
/* Who holds how much of the tables that all subjects share. The rule is in label/share.h. */
#pragma once
#include "abi/integers.h"
#include "abi/limits.h"

enum table {
	TABLE_THREADS, /* entries of "tasks" */
	TABLE_OBJECTS, /* notes on IPC objects, keys, streams and overlays */
	TABLE_RECORDS,
	TABLE_OWNERS,
	TABLE_CLASSES, /* only the agent adds to it */
	TABLES,
};

/* Each entry counts against three holders. */
enum scope {
	SCOPE_ACCOUNT, /* one user at one label */
	SCOPE_USER,
	SCOPE_LABEL,
	SCOPES,
};

struct holder {
	u64 who; /* uid << 32 | scope + 1 << TOP_SHIFT | label, with what the scope ignores as 0 */
	s32 held[TABLES];
	/* Of an account only: */
	u32 refused[TABLES]; /* since the agent last sent an event */
	u64 queued;	     /* where its latest request to store a record ends in the ring */
	u8 comm[16];	     /* of the process that was refused last */
	u32 pid;
	u32 loginuid;
};

/* Made with an entry, under a key like a record's, and undone when the entry goes. */
struct charge {
	u16 holders[SCOPES];
	u8 table;
	u8 promise; /* for a record that an intent has yet to make */
};

struct table_room {
	s64 limit;     /* set by the agent */
	s64 inherited; /* entries from a release that charged none, as the agent last counted them */
	s64 charged;
};

struct shares {
	struct table_room tables[TABLES];
	s64 promises;
	u64 refusals;
	u64 seed;
	struct holder holders[HOLDERS];
};

enum owner_kind {
	OWNER_OF_SIGNALS,
	OWNER_OF_NAMESPACE,
};

/* The subject that named a file's signal owner, or made a user namespace. */
struct owner {
	u64 mark; /* tells the object from a later one at its address */
	u32 subject;
	u32 kind;
};
