/* SPDX-License-Identifier: GPL-2.0 */
/* Notes that last as long as an object that a user can make any number of. */
#pragma once
#include "base/note.h"
#include "label/share.h"

/* Leaves a note that is there as it is. Returns 0, or an errno as charge_for() does. */
static __always_inline int add_charged_note(u64 at, enum note_topic topic, const union note *note)
{
	u64 key = at + topic;
	long error = charge_at(key, TABLE_OBJECTS);

	if (error)
		return error;
	error = bpf_map_update_elem(&notes, &key, note, BPF_NOEXIST);
	if (!error || error == -EEXIST)
		return 0;
	discharge_at(key, TABLE_OBJECTS);
	return failure(-ENOSPC);
}

static __always_inline void drop_charged_note(u64 at, enum note_topic topic)
{
	if (note_drop(at, topic))
		discharge_at(at + topic, TABLE_OBJECTS);
}
