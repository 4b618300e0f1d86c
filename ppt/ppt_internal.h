/* SPDX-License-Identifier: MIT OR GPL-2.0 */
#ifndef PPT_INTERNAL_H
#define PPT_INTERNAL_H

#include "ppt.h"

/* A reservation leaves these pages for the tables that pswap and release may need. */
#define PPT_KEPT_FROM_RESERVE 24
/* A release splits at most two 2 MiB pages, and gets a page back for each. */
#define PPT_KEPT_FROM_SWAP 2

static inline uint64_t ppt_min(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static inline bool ppt_bit(const uint64_t *bitmap, uint64_t page)
{
	return (bitmap[page / 64] >> (page % 64)) & 1;
}

/* For volatile words that other logs read. */
static inline void ppt_set(uint64_t *word, uint64_t value)
{
	__atomic_store_n(word, value, __ATOMIC_RELEASE);
}

/* A load that cannot pass the read-modify-write before it. */
static inline uint64_t ppt_load_ordered(const uint64_t *word)
{
	return __atomic_load_n(word, __ATOMIC_SEQ_CST);
}

static inline bool ppt_any_pinned(const struct ppt *ppt)
{
	return ppt->pins && ppt_load(&ppt->pins->any);
}

/* Whether the table of this level and first virtual page stays, even when it is empty. */
static inline bool ppt_table_is_permanent(const struct ppt *ppt, int level, uint64_t base)
{
	return level == PPT_TOP_LEVEL ||
	       (ppt->groups && level == PPT_TOP_LEVEL - 1 && base == PPT_FIRST_GROUP_SPACE);
}

static inline uint64_t ppt_entry_for(uint64_t page)
{
	return page << PPT_PAGE_SHIFT | PPT_ENTRY_PRESENT;
}

static inline bool ppt_range_valid(uint64_t first, uint64_t pages)
{
	return first <= PPT_VIRTUAL_PAGES && pages <= PPT_VIRTUAL_PAGES - first;
}

/* One operation, on one log. */
struct ppt_op {
	struct ppt *ppt;
	unsigned int log;
	struct ppt_header *header;
	struct ppt_log_state *state; /* NULL without a host */
	struct ppt_cursors *cursors;
	bool spans;	   /* it changes the ranges of other logs too */
	bool committed;	   /* it has changed something */
	uint64_t promised; /* free pages that it may take */
	/* The record being built, and what else it will change. */
	struct ppt_log *record;
	uint64_t most_changes;
	struct ppt_task task;
	int64_t freed_pages;
	uint64_t freed_pinned;
	bool unlinked_table;
	bool wrote_fresh_page;
};

/*
 * ppt_log.c. An operation stages changes, which nothing sees until they are committed. So it reads
 * no word after staging a change to it, unless it commits in between.
 */
uint64_t ppt_checksum(const void *words, size_t bytes);
void ppt_use_log(struct ppt_op *op, struct ppt *ppt, unsigned int log);
void ppt_stage_fill(struct ppt_op *op, const uint64_t *word, uint64_t value, uint64_t count);
void ppt_stage_map(struct ppt_op *op, const uint64_t *slot, uint64_t entry, uint64_t count);
/* The pages must have been promised, and found. */
void ppt_stage_take(struct ppt_op *op, uint64_t page, uint64_t count);
int ppt_stage_free(struct ppt_op *op, uint64_t page, uint64_t count);
/* Commits what is staged together with op->task, which recovery would then finish. */
void ppt_commit_step(struct ppt_op *op);
/* Commits a step unless two more changes fit. */
void ppt_make_room(struct ppt_op *op);
/* Commits what is staged, and ends the task. */
void ppt_commit_last(struct ppt_op *op);
/* Commits what is staged in the same atomic step as the version of a divided table. */
void ppt_commit_division(struct ppt_op *op);
/* Sees to it that these logs' records, which have been applied, are never replayed. */
void ppt_retire(struct ppt *ppt, struct ppt_logs logs);

/* ppt_groups.c */
/* Starts an operation that holds these logs. ppt_end() must follow, and returns `result`. */
void ppt_begin(struct ppt_op *op, struct ppt *ppt, struct ppt_logs logs, struct ppt_task task);
int ppt_end(struct ppt_op *op, int result);
/* The logs of both of its ranges. */
struct ppt_logs ppt_logs_of_task(const struct ppt *ppt, const struct ppt_task *task);
/* Gives the handle the groups of a directory, unless that is damaged. */
int ppt_read_directory(struct ppt *ppt);
/* These two leave the fence to the caller. */
void ppt_write_directory(struct ppt *ppt, struct ppt_directory *directory);
void ppt_write_group_page(struct ppt *ppt, uint64_t group, uint64_t page);

static inline struct ppt_task ppt_new_task(enum ppt_task_kind kind, uint64_t a, uint64_t b,
					   uint64_t pages)
{
	return (struct ppt_task){.kind = kind, .a = a, .b = b, .pages = pages, .flag = PPT_NO_FLAG};
}

/* ppt_zone.c */
/* Sets up the handle of an undivided table, whose size is rounded down to 2 MiB. */
int ppt_attach(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);
/* Gives the handle the size that its zone has grown to. Fails if no growth could end there. */
int ppt_set_grown(struct ppt *ppt, uint64_t pages);
void ppt_write_geometry(struct ppt *ppt);

/* ppt_count.c */
/* Sets pages aside for the operation, or fails with ENOSPC if fewer than `kept` would be left. */
int ppt_promise(struct ppt_op *op, uint64_t pages, uint64_t kept);
/* Gives back what the log has freed, and what it set aside beyond op->promised. */
void ppt_settle(struct ppt_op *op);
void ppt_open_accounts(struct ppt *ppt);
void ppt_publish_estimate(const struct ppt *ppt);

/* ppt_holds.c. Without a host nothing is held. */
bool ppt_holds(const struct ppt_op *op, uint64_t chunk);
bool ppt_held_by_others(const struct ppt_op *op, uint64_t chunk);
void ppt_hold(struct ppt_op *op, uint64_t chunk);
/* No record may have changed the chunk since it was held. */
void ppt_drop_unused_hold(struct ppt_op *op, uint64_t chunk);
/* Nothing may be staged during the rest. This one keeps the number of holds small. */
void ppt_trim_holds(struct ppt_op *op);
/* These two need a host. The second also drops the holds of each log that is idle. */
void ppt_drop_holds(struct ppt_op *op);
void ppt_reclaim_holds(struct ppt_op *op);

/* ppt_alloc.c. These find free pages; the caller takes them, and commits before it asks again. */
/* The first page of a free 2 MiB chunk, or 0. */
uint64_t ppt_find_huge(struct ppt_op *op);
/* The first free page of a chunk, a partly used one if there is any. */
int ppt_find_chunk(struct ppt_op *op, uint64_t *cursor, uint64_t *first);
/*
 * The first free run in [from, end), which with a host lies in the chunk just found. *count is the
 * most wanted, then the number found.
 */
uint64_t ppt_find_run(const struct ppt_op *op, uint64_t from, uint64_t end, uint64_t *count);

/* ppt_map.c */
struct ppt_slot {
	uint64_t *word;
	uint64_t entry;
	int level;
};

/* Descends to `level`, or to the hole or 2 MiB page that is met on the way. */
int ppt_descend(const struct ppt *ppt, uint64_t virtual_page, int level, struct ppt_slot *slot);
/* Takes a promised page to replace a hole or a 2 MiB page with a table that means the same. */
int ppt_deepen(struct ppt_op *op, const struct ppt_slot *slot);

/* ppt_unmap.c */
/* Ends the task by freeing empty tables. Whole entries up to `whole_level` hold none. */
int ppt_finish_prune(struct ppt_op *op, int whole_level);
int ppt_finish_release(struct ppt_op *op);

/* ppt_swap.c */
int ppt_swap_valid(const struct ppt *ppt, const struct ppt_swap *request);
int ppt_finish_exchange(struct ppt_op *op, uint64_t *exchanged);

#endif
