/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/* What the writers of one table share in volatile memory. All of it starts as zeros. */
#ifndef PPT_SHARED_H
#define PPT_SHARED_H

#include "ppt_format.h"

/* Group g has log g. Their locks are taken in ascending order, so the main log's comes last. */
#define PPT_MAIN_LOG PPT_MAX_GROUPS
#define PPT_LOGS (PPT_MAIN_LOG + 1)

#define PPT_LINE_ALIGNED __attribute__((aligned(64)))

/* A set of logs. */
struct ppt_logs {
	uint64_t groups; /* a bit for each */
	bool main;
};

/* Where the allocator resumes its searches, in 2 MiB chunks. */
struct ppt_cursors {
	uint64_t small;
	uint64_t table; /* apart, so that tables lie together and share entries of the TLB */
	uint64_t huge;
};

#define PPT_HOLD_SLOTS 1024

/* The log's lock guards this. Others read `holds`, set `wanted`, and take back credit. */
struct PPT_LINE_ALIGNED ppt_log_state {
	uint64_t account;     /* see ppt_count.c */
	uint64_t first_count; /* the log's count of free pages when the account was opened */
	uint64_t live;	      /* its record may be valid on the media */
	uint64_t holds;	      /* no less than the number of bits in `held` */
	uint64_t wanted;      /* another log is waiting for its chunks */
	struct ppt_cursors cursors;
	uint64_t held[PPT_HOLD_SLOTS / 64];
};

struct ppt_shared {
	/* Every operation reads this line, and few write it. */
	uint64_t ready;		/* the table has been recovered, and the accounts are open */
	uint64_t active;	/* a bit for each group that has used its account */
	uint64_t first_free;	/* the zone's free pages when the accounts were opened */
	uint64_t grant;		/* the credit that a group takes at a time */
	uint64_t free_estimate; /* unless the host keeps it elsewhere */
	struct ppt_log_state logs[PPT_LOGS];
	/* The logs that hold each slot of chunks: the groups' bits, and the main log's. */
	uint64_t holders[PPT_HOLD_SLOTS][2];
};

/* What lets the logs of a divided table work at the same time. */
struct ppt_host {
	struct ppt_shared *shared;
	uint64_t *free_estimate;
	bool credit_is_hidden; /* the estimate is for readers who cannot see `shared` */
	/* A page of scratch space for each group, aligned to a line. */
	uint8_t *scratch;
	/* Calls ppt_yield() under the log's lock, unless somebody has that. It never waits. */
	void (*reclaim)(void *context, unsigned int log);
	/* Lets other threads run. If `may_fail` it may return -EBUSY, which ends the operation. */
	int (*wait)(void *context, unsigned int attempt, bool may_fail);
	void *context;
};

/* Pages that the allocator passes over although they are free. */
struct ppt_pins {
	uint64_t any;	   /* the bitmap of pinned pages and the count mean nothing without it */
	uint64_t withheld; /* no less than the pinned pages that are free; freeing one adds to it */
};

#endif
