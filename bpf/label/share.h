/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fair shares of the tables. Of the room that everyone else leaves, one user at one label may take
 * a third, and a user or a label half. So whoever comes next finds room, however full the table
 * was for good reasons. The agent has a twin of holder_of() and of the thresholds, in shares.go.
 */
#pragma once
#include "base/refuse.h"
#include "label/subject.h"

/* With an enum table, in a claim. */
#define CLAIM_TABLE 0xff
#define CLAIM_GRANTED 0x100 /* the room was granted earlier, or nothing can be refused now */
#define CLAIM_PROMISE 0x200

static __always_inline u64 who_in(enum scope scope, u32 uid, u32 subject)
{
	return (u64)(scope == SCOPE_LABEL ? 0 : uid) << 32 | (scope + 1) << TOP_SHIFT |
	       (scope == SCOPE_USER ? 0 : subject & LABEL_MASK);
}

/*
 * Returns an index into the holders. It cannot fail: with no slot free, two holders share the least
 * loaded. A charge names its slots, so a race for one leaves no count wrong.
 */
__noinline u32 holder_of(u64 who)
{
	u64 lightest = opaque(~0ull);
	u32 first;

	first = hash_step(holdings.seed, who);
#pragma nounroll
	for (u32 probe = 0; probe < HOLDER_PROBES; probe++) {
		u32 index = (first + probe) % HOLDERS;
		struct holder *holder = &holdings.holders[index];
		u64 load = 0;

		if (holder->who == who)
			return index;
		for (u32 table = 0; table < TABLES; table++)
			load += (u32)holder->held[table] + holder->refused[table];
		load = load << 32 | index;
		lightest = opaque(load < lightest ? load : lightest);
	}
	if (lightest < HOLDERS)
		holdings.holders[opaque(lightest) % HOLDERS].who = who;
	return lightest;
}

static __always_inline struct holder *holder_at(u32 index)
{
	return &holdings.holders[opaque(index) % HOLDERS];
}

/* The current task's. */
static __always_inline struct holder *own_account(void)
{
	u32 uid = uid_of(bpf_get_current_task());

	return holder_at(holder_of(who_in(SCOPE_ACCOUNT, uid, current_subject())));
}

/* Each promise may become a record at a moment when nothing can be refused. */
static __always_inline s64 free_entries(u32 table)
{
	struct table_room *room = &holdings.tables[table];

	if (table == TABLE_RECORDS)
		return SETTING(capacity) - RECORD_RESERVE - shared.counters.records -
		       holdings.promises;
	return room->limit - AGENT_RESERVE - room->charged - room->inherited;
}

/*
 * Shares are of the limit, which the agent grows the segments towards. While it is down or lags,
 * those who hold most are stopped as the segments fill.
 */
static __always_inline s64 room_in_records(s64 free, u64 limit)
{
	s64 at_limit = free + limit - SETTING(capacity) - limit / SYSTEM_PART;
	s64 now = (free - SETTING(capacity) / SYSTEM_PART) * GROWTH_LEAD;

	return now < at_limit ? now : at_limit;
}

static __always_inline bool is_within_share(const struct charge *charge, u32 table, s64 free)
{
	u64 limit = holdings.tables[table].limit;
	s64 room =
		table == TABLE_RECORDS ? room_in_records(free, limit) : free - limit / SYSTEM_PART;

	return 2ll * holder_at(charge->holders[SCOPE_ACCOUNT])->held[table] < room &&
	       holder_at(charge->holders[SCOPE_USER])->held[table] < room &&
	       holder_at(charge->holders[SCOPE_LABEL])->held[table] < room;
}

/* The agent makes the event, so a flood of refusals is one count and needs no ring. */
static __always_inline void count_refusal(struct holder *account, u32 table)
{
	u64 task = bpf_get_current_task();

	account->pid = READ(task_struct, task, tgid);
	account->loginuid = loginuid_of(task);
	bpf_probe_read_kernel(account->comm, sizeof(account->comm),
			      (void *)(task + OFFSET(task_struct, comm)));
	__sync_fetch_and_add(&account->refused[table], 1);
	__sync_fetch_and_add(&holdings.refusals, 1);
}

static __always_inline void count_charge(const struct charge *charge, s32 by)
{
	u64 table = opaque(charge->table);

	if (table >= TABLES)
		return;
	for (u32 scope = 0; scope < SCOPES; scope++)
		__sync_fetch_and_add(&holder_at(charge->holders[scope])->held[table], by);
	__sync_fetch_and_add(&holdings.tables[table].charged, by);
	__sync_fetch_and_add(&holdings.promises, by * charge->promise);
}

/*
 * An entry is a record, or is known by an address. No record's key has a generation and no inode
 * number. The key is made here because the callers have no stack to spare.
 */
static __always_inline void charge_key(struct object_key *key, const struct object_key *record,
				       u64 at, u32 table)
{
	*key = (struct object_key){ .subvolume = at, .generation = table + 1 };
	if (record)
		*key = *record;
}

/*
 * Charges the current task for an entry, unless it has a charge. With no entry it only asks.
 * Returns 0, -EDQUOT for a task past its share, or -ENOSPC if there is no room for anyone.
 */
__noinline int charge_for(const struct object_key *record, u64 at, u32 claim)
{
	u32 subject = current_subject(), uid = uid_of(bpf_get_current_task());
	struct charge charge = { .table = claim, .promise = !!(claim & CLAIM_PROMISE) };
	bool has_share = !(subject & PRIV_EXEMPT) && (uid || !(subject & PRIV_SYSTEM));
	u64 table = opaque(claim & CLAIM_TABLE);
	struct object_key key;
	s64 free;

	if (table >= TABLES)
		return failure(-EINVAL);
	charge_key(&key, record, at, table);
#pragma nounroll
	for (u32 scope = 0; scope < SCOPES; scope++)
		charge.holders[scope] = holder_of(who_in(scope, uid, subject));
	free = free_entries(table);
	if (!(claim & CLAIM_GRANTED) && !is_agent(subject) &&
	    (free <= 0 || (has_share && !is_within_share(&charge, table, free)))) {
		count_refusal(holder_at(charge.holders[SCOPE_ACCOUNT]), table);
		return free <= 0 ? failure(-ENOSPC) : -EDQUOT;
	}
	/* Records are counted apart, so those of whoever has no share need no charge. */
	if (table == TABLE_RECORDS && !has_share && !charge.promise)
		return 0;
	if (!(key.subvolume | key.ino))
		return 0;
#pragma nounroll
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&charges, index);
		long error = map ? bpf_map_update_elem(map, &key, &charge, BPF_NOEXIST) : -ENOSPC;

		if (!error)
			goto charged;
		if (error == -EEXIST)
			return 0;
	}
	return claim & CLAIM_GRANTED ? 0 : failure(-ENOSPC);
charged:
	count_charge(&charge, 1);
	return 0;
}

/* Does nothing for an entry with no charge. */
__noinline int discharge(const struct object_key *record, u64 at, u32 table)
{
	struct object_key key;
	struct charge charge;

	charge_key(&key, record, at, table);
#pragma nounroll
	for (u32 index = 0; index < RECORD_SEGMENTS; index++) {
		void *map = segment(&charges, index);
		struct charge *found = map ? bpf_map_lookup_elem(map, &key) : 0;

		if (!map)
			return 0;
		if (!found)
			continue;
		charge = *found;
		if (!bpf_map_delete_elem(map, &key))
			count_charge(&charge, -1);
	}
	return 0;
}

/* For an entry that is known by an address. */
COMMON int charge_at(u64 at, u32 claim)
{
	return charge_for(0, at, claim);
}

COMMON int discharge_at(u64 at, u32 table)
{
	return discharge(0, at, table);
}
