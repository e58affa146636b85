/* SPDX-License-Identifier: GPL-2.0 */
/* What the agent tells the programs about containers. The rules are in check/engine.h. */
#pragma once
#include "abi/types.h"

/* A value of "containers" that is neither of these is the container's subject. */
enum verdict : u32 {
	CONTAINER_PLAIN = PRIV_SYSTEM, /* it keeps its engine's label */
	CONTAINER_REFUSED = PRIV_EXEMPT,
};

enum engines_flag {
	ENGINES_PLACES = 1,  /* some container has places */
	ENGINES_DEFAULT = 2, /* the policy labels every container */
	ENGINES_DOCKER = 4,  /* Docker can start one at a label */
};

struct engine_state {
	u64 host_root; /* the inode of the host's root directory, or 0 before the agent has run */
	u64 flags;
};
