// SPDX-License-Identifier: GPL-2.0
/* Refuses, while it still can, an act whose entry in a table is made later. */
#include "base/hook.h"
#include "label/rule.h"
#include "label/share.h"

HOOK(userns_create, const struct cred *cred)
{
	return is_trusted(current_subject()) || !charge_at(0, TABLE_OWNERS) ? 0 : -ENOSPC;
}
