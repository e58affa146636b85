/* SPDX-License-Identifier: GPL-2.0 */
/* What the agent tells the programs about labelled services. The rules are in check/service.h. */
#pragma once
#include "abi/types.h"

/* In the top byte of a value of "places"; the rest is the service's label. */
enum place : u32 {
	/* A service's directory, and all below it. */
	PLACE_TREE = 1u << 24,
	PLACE_LOG_TREE = 2u << 24,
	/* A name that is the service's, whether or not a file has it. */
	PLACE_FILE = 3u << 24,
	PLACE_PID_FILE = 4u << 24,
	PLACE_LOG_FILE = 5u << 24,
	/* A directory that is not the service's, but has such a name; and one that has its log. */
	PLACE_LENT = 6u << 24,
	PLACE_LENT_FOR_LOGS = 7u << 24,
	/* The name of the service manager's socket for readiness. */
	PLACE_NOTIFY = 8u << 24,
	/* A container's upper layer; its other directories; its log. See check/engine.h. */
	PLACE_CONTAINER_ROOT = 9u << 24,
	PLACE_CONTAINER_TREE = 10u << 24,
	PLACE_CONTAINER_LOG = 11u << 24,
	PLACE_MASK = 0xffu << 24,
};

/* A directory, or with a name one of its entries. */
struct place_key {
	struct object_key directory;
	u8 name[PLACE_NAME_SIZE];
	u32 lent_to; /* the entry's value, if it lends: one directory can be lent to several labels */
};

/* A unit's cgroup, however often it is removed and made again. */
struct unit_key {
	u64 slice; /* the id of the cgroup above */
	u8 name[UNIT_NAME_SIZE];
};

/* The programs that look after services' files from the system label. */
enum keeper {
	KEEPER_NONE,
	KEEPER_OF_UNITS,
	KEEPER_OF_PACKAGES,
	KEEPER_OF_LOGS,
	KEEPER_OF_CONTAINERS,
};

struct task_name {
	u8 text[16];
};
