/* SPDX-License-Identifier: GPL-2.0 OR Apache-2.0 */
/* What the programs, the agent and the PAM module say to each other. */
#pragma once

/* The programs are called through prctl(CALL_MAGIC, op, value), and fcntl for a query. */
enum call {
	CALL_MAGIC = 0x4d414341,
	CALL_PING = 0,
	CALL_LABEL_NEXT_EXEC = 1,
	CALL_CANCEL_NEXT_EXEC = 2,
	CALL_FLUSH_EVENTS = 3,
	CALL_SWEEP_OWNERS = 4,
	CALL_CREATE_AS = 8,
	CALL_DONE = 115, /* EINPROGRESS, since a hook cannot make an unknown prctl return 0 */

	/* What CALL_CREATE_AS takes beside a label. No subject for an exec has these bits. */
	CREATE_AS_GIVEN = 1 << 29,
	CREATE_AS_RECORDED = 1 << 30, /* with a record, even where the directory has the label */
};

/* In a login's environment. */
#define LABEL_VARIABLE "MACAGENT_LABEL"
#define PRIVILEGES_VARIABLE "MACAGENT_PRIVILEGES"

/* On the kernel's command line. */
#define MODE_PARAMETER "macagent.mode="
