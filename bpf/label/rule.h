/* SPDX-License-Identifier: GPL-2.0 */
/* The rule. Its twin is labels.Decide, and the guest tests hold the two against each other. */
#pragma once
#include "base/maps.h"

#define LABEL_UNKNOWN (CLASS_TOP | FLAG_UNSURE | SETTING(kernel))
#define LABEL_CLOSED (LABEL_UNKNOWN | FLAG_SSI)

static __always_inline const struct classification *class_of(u64 word)
{
	/* Or the compiler drops the mask after a comparison that an older verifier cannot follow. */
	asm("" : "+r"(word));
	return &shared.classes[word & CLASS_MASK];
}

static __always_inline bool same_class(u32 a, u32 b)
{
	return !((a ^ b) & CLASS_MASK);
}

static __always_inline bool integrity_dominates(u32 a, u32 b)
{
	return !(b & ~a & INTEGRITY_MASK);
}

/* The rule by which a's classification fails to dominate b's. */
static __always_inline enum rule unless_dominates(u64 a, u64 b)
{
	if (class_of(a)->level < class_of(b)->level)
		return RULE_LEVEL;
	return class_of(b)->categories & ~class_of(a)->categories ? RULE_CATEGORIES : RULE_ALLOWED;
}

static __always_inline enum rule unless_equal(u32 a, u32 b)
{
	if (same_class(a, b))
		return RULE_ALLOWED;
	return class_of(a)->level != class_of(b)->level ? RULE_LEVEL : RULE_CATEGORIES;
}

static __always_inline enum rule unless_integrity(u32 subject, u32 object)
{
	return integrity_dominates(subject, object) ? RULE_ALLOWED : RULE_INTEGRITY;
}

static __always_inline enum rule read_rule(u32 subject, u32 object)
{
	enum rule rule = RULE_ALLOWED;

	if (object & FLAG_EHOLE)
		return RULE_ALLOWED;
	if (!(object & FLAG_CCNR))
		rule = unless_dominates(subject, object);
	return rule ?: object & FLAG_SSI ? unless_integrity(subject, object) : RULE_ALLOWED;
}

static __always_inline enum rule write_rule(u32 subject, u32 object)
{
	return unless_equal(subject, object) ?: unless_integrity(subject, object);
}

/* Whether anything at all can be denied. Hooks that only check leave at once if not. */
static __always_inline bool labels_differ(void)
{
	return SETTING(labels_differ);
}

/* Whether the subject may write the kernel, 0:High:0. */
static __always_inline bool is_trusted(u32 subject)
{
	return (subject & LABEL_MASK) == SETTING(kernel);
}

/* write_rule(), as the object's flags alter it. */
static __always_inline enum rule change_rule(u32 subject, u32 object, bool meta)
{
	if (meta && object & FLAG_FIXED && !is_trusted(subject))
		return write_rule(subject, SETTING(kernel));
	if (object & FLAG_EHOLE)
		return RULE_ALLOWED;
	/* The real label may be lower, and then this would be a write down. */
	if (object & FLAG_UNSURE && object & CLASS_MASK)
		return unless_equal(subject, object) ?: unless_equal(0, object);
	if (object & FLAG_CCNR && !meta)
		return unless_dominates(object, subject) ?: unless_integrity(subject, object);
	return write_rule(subject, object);
}

/* Returns the first rule that refuses the access, or RULE_ALLOWED. */
static __always_inline u32 decide(u32 subject, u32 object, u32 access)
{
	enum rule rule = RULE_ALLOWED;

	if (subject & PRIV_EXEMPT)
		return RULE_ALLOWED;
	if (object & FLAG_SEALED && !(access & ACCESS_META))
		return write_rule(subject, object);
	if (access & ACCESS_WRITE)
		rule = change_rule(subject, object, access & ACCESS_META);
	if (subject & PRIV_READSEARCH)
		access &= ~ACCESS_READ;
	if (!rule && access & (ACCESS_READ | ACCESS_EXEC))
		rule = read_rule(subject, object);
	return rule;
}

/* The label that an entry with no record takes from its directory. */
static __always_inline u32 inherited(u32 directory, bool is_directory)
{
	return directory & (LABEL_MASK | FLAG_SSI | FLAG_UNSURE | (is_directory ? FLAG_IINH : 0));
}

/* The label of an object that the subject creates in the directory. */
static __always_inline u32 created(u32 subject, u32 directory, bool is_directory)
{
	u32 label = subject & CLASS_MASK;

	if (directory & FLAG_IINH)
		label |= directory & (INTEGRITY_MASK | (is_directory ? FLAG_IINH : 0));
	return label;
}

/* Every entry of such a directory gets a record, so one without is known to have lost it. */
static __always_inline bool records_every_entry(u32 directory)
{
	return directory & FLAG_CCNR && directory & CLASS_MASK;
}
