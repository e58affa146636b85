/* SPDX-License-Identifier: GPL-2.0 */
/* Looks up the places of services and containers: see abi/service.h. */
#pragma once
#include "label/record.h"
#include "label/rule.h"

static __always_inline u32 place_at(const struct place_key *key)
{
	u32 *place = steady_lookup(&places, key);

	return place ? *place : 0;
}

static __always_inline bool is_containers(u32 place)
{
	return place >= PLACE_CONTAINER_ROOT;
}

static __always_inline struct engine_state *engine_settings(void)
{
	u32 first = 0;

	return bpf_map_lookup_elem(&engines, &first);
}

static __always_inline bool engines_have(enum engines_flag flag)
{
	struct engine_state *settings = engine_settings();

	return settings && settings->flags & flag;
}
