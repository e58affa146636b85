/* SPDX-License-Identifier: GPL-2.0 */
/* Notes: what the programs remember about kernel objects other than their labels in records. */
#pragma once
#include "abi/integers.h"

/* Added to an address, whose low three bits are free, to make a key of "notes". */
enum note_topic {
	NOTE_IPC,	   /* on a classified System V object or key, until it is freed */
	NOTE_STREAM,	   /* on an inode that was handed over, until it is freed */
	NOTE_INTENT,	   /* on a task, from the check of a new name until the inode has it */
	NOTE_OVERLAY_CRED, /* on credentials that overlayfs acts with, until they are freed */
	NOTE_OVERLAY_FILE, /* on a task, from when overlayfs starts to create a file */
	NOTE_HELPER,	   /* on a request for a core dump's helper, until the helper starts */
	NOTE_UNSTORED,	   /* on an overlay's upper directory, until its record is stored */
	NOTE_WAITING,	   /* on a task, until it has waited for such a record */
};

#define NOTE_TOPIC_BITS 3
_Static_assert(NOTE_WAITING < 1 << NOTE_TOPIC_BITS, "a topic must fit below an address");

/* An address alone would not do: a note outlives an act that fails, and its dentry. */
struct noted_name {
	u64 dentry;
	u64 hash;
};

/* NOTE_IPC has the object's label, and NOTE_HELPER the one that the helper is to run at. */
struct label_note {
	u64 zero[2];
	u32 label;
};

struct stream_note {
	u64 zero[2];
	u32 launcher; /* its label */
	u32 serial;
};

enum announce : u8 {
	ANNOUNCE_NEVER, /* the inode has no name, so it will not outlive a crash */
	ANNOUNCE_LATER,
	ANNOUNCE_NOW, /* without the record, its label would be lower */
};

#define INTENT_LINK 0x8000

struct intent_note {
	struct noted_name name;
	u32 label;
	enum announce record; /* ANNOUNCE_NEVER if it needs none */
	u8 guard;
	u16 link; /* INTENT_LINK if the inode exists, and then only the name is set */
};

enum layer_file : u32 {
	LAYER_NEW,
	LAYER_COPY,
	LAYER_COPY_ABOVE, /* classified above a directory that it will have a name in */
};

struct overlay_file_note {
	struct noted_name name; /* zero until a dentry asks */
	u32 label;
	enum layer_file what;
};

/* For NOTE_UNSTORED and NOTE_WAITING. */
struct unstored_note {
	u64 directory; /* what its NOTE_UNSTORED is on */
	u64 position;  /* in the ring of requests; 0 until the agent has been asked */
};

/* NOTE_OVERLAY_CRED holds nothing. */
union note {
	u64 words[3]; /* first, so that an empty initialiser clears it all */
	struct label_note ipc, helper;
	struct stream_note stream;
	struct intent_note intent;
	struct overlay_file_note overlay_file;
	struct unstored_note unstored;
};

_Static_assert(sizeof(union note) == 24, "the pinned map's values have this size");
