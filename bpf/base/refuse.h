/* SPDX-License-Identifier: GPL-2.0 */
/* Refusals that have no event. */
#pragma once
#include "base/maps.h"

/* Counts something that could not be determined or stored, and denies it in either mode. */
static __always_inline int failure(int error)
{
	COUNT(failures, 1);
	return error;
}

enum silence {
	SILENT_PROBE,	/* the caller only asks what it could do, and does without */
	SILENT_FAILURE, /* there is no label to report; it is counted */
};

/* A denial with no event. Like any other, it is waived in permissive mode. */
static __always_inline int deny_silently(int error, enum silence why)
{
	if (SETTING(permissive))
		return 0;
	return why == SILENT_FAILURE ? failure(error) : error;
}
