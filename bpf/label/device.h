/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Character devices. Many reach around labels (NVMe and USB pass-through, device-mapper, input,
 * the frame buffer, MSRs) and many have no fixed number, so the harmless ones are listed instead.
 */
#pragma once
#include "label/stream.h"

static __always_inline bool is_common_device(u64 inode)
{
	u32 device = READ(inode, inode, i_rdev);

	switch (device) {
	case MKDEV(0, 0):    /* an overlay's whiteout */
	case MKDEV(1, 11):   /* kmsg */
	case MKDEV(10, 200): /* tun */
	case MKDEV(10, 232): /* kvm */
		return true;
	}
	return MAJOR(device) == 116 /* sound */ || MAJOR(device) == 226 /* graphics */ ||
	       is_terminal(inode);
}

/* An administrator opens any other device by giving its node a label that says for whom. */
static __always_inline bool is_raw_device(u64 inode, u32 label)
{
	bool unassigned = !(label & LABEL_MASK) || (label & LABEL_MASK) == SETTING(kernel);

	return unassigned && !(label & FLAG_EHOLE) && !is_common_device(inode);
}
