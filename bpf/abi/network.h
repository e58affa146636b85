/* SPDX-License-Identifier: GPL-2.0 */
/* What the programs and the agent share about labels on packets. */
#pragma once
#include "abi/types.h"

/* How a packet carries its label, or how a peer is to be spoken to. */
enum format {
	FORMAT_ABSENT,
	FORMAT_GOST,
	FORMAT_CIPSO,
	FORMAT_CALIPSO,
	FORMAT_SINGLE,	  /* of a peer only: no option, and all its traffic has one class */
	FORMAT_LOCAL,	  /* of a packet only: a class of this host's, on the way to a container */
	FORMAT_MALFORMED, /* of a packet only */
};

/* Why a packet was refused. */
enum fault {
	FAULT_NONE,
	FAULT_DIFFERS, /* from the socket's classification */
	FAULT_UNLISTED,
	FAULT_RANGE,
	FAULT_FORMAT, /* another format or DOI than the peer's */
	FAULT_MALFORMED,
	FAULT_FORGED,
	FAULT_OPTIONS, /* it has other IP options, or is not plain TCP or UDP */
	FAULT_NO_LABELLER,
	FAULT_NO_CLIENT, /* a multi-level server's datagram answers none that is remembered */
	FAULT_FULL,
	FAULT_TUNNEL,
};

/* An IPv4 prefix is in its IPv6-mapped form. */
struct peer_key {
	u32 bits;
	u8 address[16];
};

/* All zeros hide a broadcast or multicast address from a wider entry. */
struct peer {
	u16 highest; /* a class */
	u8 lowest;   /* a level */
	u8 kind;     /* enum format, perhaps with PEER_HERE */
	u32 doi;
};

#define PEER_HERE 0x80 /* the address is this host's or one of its containers' */

/* Which labeller an interface has. Only an inner one lets FORMAT_LOCAL out. */
enum side {
	SIDE_OUTER,
	SIDE_INNER,
	SIDES,
};

struct network_state {
	u32 peers;		 /* whether the policy lists any */
	u32 labellers[SIDES][2]; /* program ids: this release's, and the one that it replaces */
	u32 heard_count;
	u32 generation; /* of the table of addresses */
	u32 zero[9];
	/* What that table said of IPv4 addresses: see net/peer.h. */
	u64 recent[256][2];
	/* Classifications that came in packets and had to be remembered. Only the programs add. */
	struct classification heard[HEARD_CLASSES];
};

/* A client as its server sees it. */
struct flow_key {
	u32 address[4];
	u16 port, server_port;
	u32 protocol;
};

struct flow {
	u32 class;
	u32 tick;
};

/* What one program tells another that the kernel runs later for the same packet. */
struct in_hand {
	u64 task;
	u32 value;
	u32 zero;
};
