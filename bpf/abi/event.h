/* SPDX-License-Identifier: GPL-2.0 */
/* What a hook tells send_event(), and what send_event() tells the agent. */
#pragma once
#include "abi/types.h"

enum event_type {
	EVENT_DENIAL,
	EVENT_SESSION, /* subject is the launcher, object the new subject */
	EVENT_LOSS,    /* count is the denials that found no room, peer the sessions */
};

enum object_kind {
	OBJECT_FILE,
	OBJECT_PROCESS,
	OBJECT_IPC,
	OBJECT_SOCKET,
	OBJECT_NETWORK,
	OBJECT_KERNEL,
	OBJECT_LABEL, /* a label that the subject asked to start a process at */
};

/*
 * The part of an event that a hook knows. The agent gets no addresses: in their place, dentry has
 * the file's inode number, and mount has its device and, in the low half, its generation.
 */
struct event_facts {
	u64 dentry; /* of a file; may be 0 */
	u64 mount;  /* its struct mount; may be 0 */
	u32 subject;
	u32 object;
	u32 peer; /* a process id, an IPC id, a capability: by kind */
	u16 family;
	u16 port; /* in host order */
	u8 address[16];
	u8 type;
	u8 kind;
	u8 access;
	u8 rule;
	u8 no_process; /* in an interrupt, where the current task is a bystander */
	u8 fault;      /* of a packet: enum fault, perhaps with FAULT_ARRIVING */
	/*
	 * A packet's label need not be in the table of classes. With a fault and no process, this is
	 * its level, and "subject" and "peer" are the low and high halves of its categories.
	 */
	u8 level;
	u8 zero;
};

#define FAULT_ARRIVING 0x80 /* the address is the sender's, and the port the receiver's */

/* Followed by the object's path, then the executable's: NUL-terminated names, leaf first. */
struct event {
	struct event_facts facts;
	u64 boot_ns;
	u64 count; /* of identical denials */
	u64 cgroup;
	u32 pid;
	u32 ppid;
	u32 uid;
	u32 loginuid;
	u8 comm[16];
	u16 path_len;
	u16 exe_len;
	u16 mode; /* of the file */
	u8 path_cut;
	u8 exe_cut;
	u8 permissive;
	u8 zero[7];
};

/* Where an event is put together. Programs can be preempted, so a CPU cannot own one. */
struct draft {
	u64 taken;
	struct event event;
	u8 text[EVENT_TEXT_MAX];
};

/* Repeats of one event. Its count is how many have not been sent yet. */
struct fold {
	u64 taken;
	u64 hash;
	u32 seen;
	u32 size;
	union {
		struct event event;
		u8 bytes[FOLD_SIZE];
	};
};

/* What a process or an account has put into the ring since the agent last caught up with it. */
struct ring_share {
	u32 id;
	u32 records;
	u64 latest; /* position in the ring */
};

struct flood_state {
	u64 lost[EVENT_LOSS]; /* by event type */
	struct ring_share shares[RING_SHARES];
	struct fold folds[FOLDS];
};
