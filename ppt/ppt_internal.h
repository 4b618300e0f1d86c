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

static inline uint64_t *ppt_bitmap(const struct ppt *ppt)
{
	return ppt_page(ppt, PPT_BITMAP_PAGE);
}

static inline bool ppt_bit(const uint64_t *bitmap, uint64_t page)
{
	return (bitmap[page / 64] >> (page % 64)) & 1;
}

/* The free pages that may be allocated. */
static inline uint64_t ppt_usable_pages(const struct ppt *ppt)
{
	uint64_t free_pages = ppt_free_pages(ppt);

	return free_pages - ppt_min(free_pages, ppt->withheld);
}

static inline uint64_t ppt_entry_for(uint64_t page)
{
	return page << PPT_PAGE_SHIFT | PPT_ENTRY_PRESENT;
}

static inline bool ppt_range_valid(uint64_t first, uint64_t pages)
{
	return first <= PPT_VIRTUAL_PAGES && pages <= PPT_VIRTUAL_PAGES - first;
}

/*
 * ppt_log.c. An operation stages changes, which nothing sees until they are committed. So it reads
 * no word after staging a change to it, unless it commits in between.
 */
uint64_t ppt_checksum(const void *words, size_t bytes);
void ppt_begin(struct ppt *ppt, enum ppt_task_kind kind, uint64_t a, uint64_t b, uint64_t pages);
void ppt_stage_fill(struct ppt *ppt, const uint64_t *word, uint64_t value, uint64_t count);
void ppt_stage_map(struct ppt *ppt, const uint64_t *slot, uint64_t entry, uint64_t count);
void ppt_stage_take(struct ppt *ppt, uint64_t page, uint64_t count);
int ppt_stage_free(struct ppt *ppt, uint64_t page, uint64_t count);
/* Commits what is staged together with ppt->task, which recovery would then finish. */
void ppt_commit_step(struct ppt *ppt);
/* Commits a step unless two more changes fit. */
void ppt_make_room(struct ppt *ppt);
/* Commits what is staged, and ends the task. */
void ppt_commit_last(struct ppt *ppt);

/* ppt_alloc.c. These find free pages; the caller takes them, and commits before it asks again. */
/* The first page of a free 2 MiB chunk, or 0. */
uint64_t ppt_find_huge(struct ppt *ppt);
/* The first free page of a chunk, a partly used one if there is any. */
int ppt_find_chunk(struct ppt *ppt, uint64_t *cursor, uint64_t *first);
/* The first free run in [from, end). *count is the most wanted, then the number found. */
uint64_t ppt_find_run(const struct ppt *ppt, uint64_t from, uint64_t end, uint64_t *count);

/* ppt_map.c */
struct ppt_slot {
	uint64_t *word;
	uint64_t entry;
	int level;
};

/* Descends to `level`, or to the hole or 2 MiB page that is met on the way. */
int ppt_descend(const struct ppt *ppt, uint64_t virtual_page, int level, struct ppt_slot *slot);
/* Replaces a hole or a 2 MiB page with a table that means the same, as a step of its own. */
int ppt_deepen(struct ppt *ppt, const struct ppt_slot *slot, uint64_t keep_free);

/* ppt_unmap.c */
/* Ends the task by freeing empty tables. Whole entries up to `whole_level` hold none. */
int ppt_finish_prune(struct ppt *ppt, int whole_level);
int ppt_finish_release(struct ppt *ppt);

/* ppt_swap.c */
int ppt_swap_valid(const struct ppt *ppt, const struct ppt_swap *request);
int ppt_finish_exchange(struct ppt *ppt, uint64_t *exchanged);

#endif
