/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The persistent page table: it maps a 16 TiB virtual space onto the pages of a memory zone.
 *
 * The caller serialises every function here with one lock, except ppt_lookup(), which may run
 * beside them. Each change is durable when its function returns. Functions return 0 or a negative
 * errno: EINVAL for a bad argument, ENOSPC for a full zone, EUCLEAN for damaged media.
 */
#ifndef PPT_H
#define PPT_H

#include "ppt_format.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A volatile handle. It is too large for the kernel's stack. */
struct ppt {
	uint8_t *base;
	uint64_t pages;
	uint64_t first_page; /* the first that tables and mappings may use */
	void *port;
	/* Where the allocator resumes its searches, in 2 MiB chunks. */
	uint64_t small_cursor;
	uint64_t table_cursor; /* apart, so that tables lie together and share entries of the TLB */
	uint64_t huge_cursor;
	/*
	 * The caller may set these before a change: NULL or a bit for each page, which keeps it
	 * from being allocated, and no less than the number of those pages that are free.
	 */
	const uint64_t *pinned;
	uint64_t withheld;
	/* The record being built, and what else it will change. */
	struct ppt_task task;
	int64_t freed_pages;
	bool freed_table;
	bool wrote_fresh_page;
	struct ppt_log record;
};

/* Writes an empty table over the zone, whose size is rounded down to 2 MiB, and opens it. */
int ppt_format(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);

/*
 * Checks the header and writes nothing. Fails with ENODATA if the zone holds no table,
 * EPROTONOSUPPORT if a later version wrote it, and ERANGE if the zone is smaller than it was.
 */
int ppt_open(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);

/* Finishes the operation that a power cut or a dead lock holder left. May be repeated. */
int ppt_recover(struct ppt *ppt);

#define PPT_RESERVE_ZERO 1U /* without it, a new page holds whatever it held before */

struct ppt_reservation {
	uint64_t first; /* virtual page */
	uint64_t pages;
	uint64_t keep_free; /* fail rather than leave fewer free pages than this */
	uint32_t flags;
};

/*
 * Backs every hole in the range, with 2 MiB pages where it can, and counts the new pages in *added.
 * ENOSPC changes nothing. A power cut may leave part of the range backed.
 */
int ppt_reserve(struct ppt *ppt, const struct ppt_reservation *request, uint64_t *added);

/*
 * Unmaps the range and frees its pages and emptied tables. It works on a full zone, unless earlier
 * releases have used up the pages kept for that, and freed only pinned ones.
 */
int ppt_release(struct ppt *ppt, uint64_t first, uint64_t pages);

/* The exact value for ppt->withheld. */
uint64_t ppt_count_withheld(const struct ppt *ppt);

struct ppt_swap {
	uint64_t a; /* virtual pages; the ranges may not overlap */
	uint64_t b;
	uint64_t pages;
	/*
	 * PPT_NO_FLAG, or the virtual byte address of an aligned, mapped 64-bit word outside both
	 * ranges. It is cleared first, and becomes 1 in the same atomic step as the swap.
	 */
	uint64_t flag;
};

/* pswap: exchanges two ranges, holes included, all or nothing. Counts entry pairs in *exchanged. */
int ppt_pswap(struct ppt *ppt, const struct ppt_swap *request, uint64_t *exchanged);

enum ppt_problem {
	PPT_PROBLEM_BAD_ENTRY,	 /* `where` is the virtual page */
	PPT_PROBLEM_SHARED_PAGE, /* virtual page whose entry names a page already in use */
	PPT_PROBLEM_EMPTY_TABLE, /* virtual page */
	PPT_PROBLEM_BITMAP,	 /* zone page, the first of a word of the bitmap that is wrong */
	PPT_PROBLEM_FREE_COUNT,	 /* the right count */
};

struct ppt_checker {
	uint64_t *seen; /* zeroed scratch space: a bit for each page of the zone */
	/* Unless NULL, it must store `value`, which drops a bad entry or mends the allocator. */
	void (*mend)(void *context, uint64_t *word, uint64_t value);
	void (*report)(void *context, enum ppt_problem problem, uint64_t where); /* may be NULL */
	void *context;
};

/* Checks a recovered table against its bitmap. Returns the number of problems. */
uint64_t ppt_check(struct ppt *ppt, const struct ppt_checker *checker);

/* For repair: writes the geometry of a zone of this size again, and opens it. */
int ppt_restore_header(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);

/* For repair: the first half of ppt_recover(), which leaves the task unfinished. */
int ppt_replay(struct ppt *ppt);

struct ppt_word {
	uint64_t offset; /* in bytes, aligned, and past the geometry */
	uint64_t value;
};

/*
 * For repair: stores the words in this order, through the log, whose last record it replaces. Up
 * to PPT_LOG_CHANGES runs of equal words are stored all or nothing.
 */
void ppt_rewrite(struct ppt *ppt, const struct ppt_word *words, uint64_t count);

static inline struct ppt_header *ppt_header(const struct ppt *ppt)
{
	return (struct ppt_header *)ppt->base;
}

static inline uint64_t ppt_load(const uint64_t *word)
{
	return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

static inline uint64_t ppt_free_pages(const struct ppt *ppt)
{
	return ppt_load(&ppt_header(ppt)->free_pages);
}

static inline uint64_t *ppt_page(const struct ppt *ppt, uint64_t page)
{
	return (uint64_t *)(ppt->base + (page << PPT_PAGE_SHIFT));
}

static inline bool ppt_page_in_use(const struct ppt *ppt, uint64_t page)
{
	return (ppt_page(ppt, PPT_BITMAP_PAGE)[page / 64] >> (page % 64)) & 1;
}

/* The pages that one entry spans. */
static inline uint64_t ppt_span(int level)
{
	return 1ULL << (level * PPT_TABLE_SHIFT);
}

static inline uint64_t ppt_index(uint64_t virtual_page, int level)
{
	return (virtual_page >> (level * PPT_TABLE_SHIFT)) & (PPT_TABLE_ENTRIES - 1);
}

/* Whether a non-zero entry is well formed and stays inside the zone. */
static inline bool ppt_entry_valid(const struct ppt *ppt, uint64_t entry, int level)
{
	uint64_t page = entry >> PPT_PAGE_SHIFT;

	if (page < ppt->first_page || page >= ppt->pages)
		return false;
	if ((entry & (PPT_PAGE_SIZE - 1)) == PPT_ENTRY_PRESENT)
		return true;
	return level == 1 && (entry & (PPT_HUGE_SIZE - 1)) == (PPT_ENTRY_PRESENT | PPT_ENTRY_HUGE);
}

/* What one entry says of a virtual page and those after it. */
struct ppt_run {
	uint64_t page;	/* in the zone; 0 for a hole */
	uint64_t pages; /* how many follow contiguously, this one included */
	bool huge;
};

static inline int ppt_walk_once(const struct ppt *ppt, uint64_t virtual_page, struct ppt_run *run)
{
	/* Copies, since each acquiring load would have the compiler fetch them again. */
	const uint8_t *base = ppt->base;
	const uint64_t first = ppt->first_page << PPT_PAGE_SHIFT;
	const uint64_t room = (ppt->pages << PPT_PAGE_SHIFT) - first;
	uint64_t at = PPT_ROOT_PAGE << PPT_PAGE_SHIFT;
	int level;

#ifndef __KERNEL__
#pragma GCC unroll 4
#endif
	for (level = PPT_TOP_LEVEL; level >= 0; level--) {
		uint64_t entry =
			ppt_load((const uint64_t *)(base + at) + ppt_index(virtual_page, level));
		uint64_t within = virtual_page & (ppt_span(level) - 1);

		at = entry - PPT_ENTRY_PRESENT;
		if (__builtin_expect(at % PPT_PAGE_SIZE == 0 && at - first < room, 1)) {
			if (level > 0)
				continue;
		} else if (entry && !ppt_entry_valid(ppt, entry, level)) {
			break;
		}
		run->page = entry ? (entry >> PPT_PAGE_SHIFT) + within : 0;
		run->pages = ppt_span(level) - within;
		run->huge = (entry & PPT_ENTRY_HUGE) != 0;
		return 0;
	}
	return -EUCLEAN;
}

/* Translates one page, with no lock. The answer holds while nobody changes that page. */
static inline int ppt_lookup(const struct ppt *ppt, uint64_t virtual_page, struct ppt_run *run)
{
	const uint64_t *generation = &ppt_header(ppt)->generation;
	uint64_t before;
	int error;

	if (virtual_page >= PPT_VIRTUAL_PAGES)
		return -EINVAL;
	do {
		before = ppt_load(generation);
		error = ppt_walk_once(ppt, virtual_page, run);
	} while (ppt_load(generation) != before);
	return error;
}

/*
 * How many of `count` pages, which share a last-level table, have memory. It takes one walk, and is
 * only an estimate while the table changes.
 */
static inline uint64_t ppt_count_backed(const struct ppt *ppt, uint64_t virtual_page,
					uint64_t count)
{
	const uint64_t *table = ppt_page(ppt, PPT_ROOT_PAGE);
	uint64_t backed = 0;
	int level;

	for (level = PPT_TOP_LEVEL; level > 0; level--) {
		uint64_t entry = ppt_load(table + ppt_index(virtual_page, level));

		if (!entry || !ppt_entry_valid(ppt, entry, level))
			return 0;
		if (entry & PPT_ENTRY_HUGE)
			return count;
		table = ppt_page(ppt, entry >> PPT_PAGE_SHIFT);
	}
	while (count--)
		backed += ppt_load(table + ppt_index(virtual_page + count, 0)) != 0;
	return backed;
}

#ifdef __cplusplus
}
#endif

#endif
