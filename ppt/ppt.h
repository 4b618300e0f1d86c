/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The persistent page table: it maps a 16 TiB virtual space onto the pages of a memory zone.
 *
 * The caller has a lock for each log. An operation needs those that ppt_logs_of() names, and the
 * other functions that write need all of them unless they say otherwise. ppt_lookup() needs none.
 * Each change is durable when its function returns. Functions return 0 or a negative errno: EINVAL
 * for a bad argument, ENOSPC for a full zone, EUCLEAN for damaged media.
 */
#ifndef PPT_H
#define PPT_H

#include "ppt_format.h"
#include "ppt_shared.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A volatile handle. It is too large for the kernel's stack. */
struct ppt {
	uint8_t *base;
	uint64_t pages;
	uint64_t first_page; /* tables and mappings may use the pages from here */
	uint64_t end_page;   /* up to here */
	uint64_t bitmap_page;
	uint64_t formatted_pages;
	uint64_t gained_pages; /* usable ones that growth has added, which no log counts */
	void *port;
	uint64_t groups; /* 0 if the table is undivided */
	const uint64_t *free_estimate;
	/* The caller may set both after opening. `pinned` has a bit for each page. */
	struct ppt_pins *pins;
	const uint64_t *pinned;
	struct ppt_host host; /* zeros until ppt_share() */
	struct ppt_header *group_headers[PPT_MAX_GROUPS];
	/* The main log's lock guards the rest. */
	struct ppt_cursors cursors; /* without a host */
	struct ppt_log record;
};

/* Writes an empty table over the zone, whose size is rounded down to 2 MiB, and opens it. */
int ppt_format(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);

/*
 * Checks the header and writes nothing. Fails with ENODATA if the zone holds no table,
 * EPROTONOSUPPORT if a later version wrote it, and ERANGE if the zone is smaller than it was.
 */
int ppt_open(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port);

/* Finishes the operations that a power cut left. May be repeated. */
int ppt_recover(struct ppt *ppt);

/*
 * Gives a recovered table this many groups, all or nothing, which takes a page for each. It does
 * nothing if the table has them, and fails with EEXIST if it has another number.
 */
int ppt_divide(struct ppt *ppt, uint64_t groups);

/*
 * Extends a recovered table over a zone that has become this large, all or nothing. It needs no
 * free page, but the new part must hold the whole bitmap. With the present size it only makes that
 * durable. If the table has a host, ppt_recover() must follow.
 */
int ppt_grow(struct ppt *ppt, uint64_t zone_bytes);

/*
 * Lets the logs of a divided table work at the same time, from when ppt_ready() says so. Without a
 * host, or after a call with NULL, each operation needs all the locks.
 */
void ppt_share(struct ppt *ppt, const struct ppt_host *host);

/* The logs whose locks an operation on this range needs. It takes no lock. */
struct ppt_logs ppt_logs_of(const struct ppt *ppt, uint64_t first, uint64_t pages);

/*
 * Retires the log's record and gives up its chunks, under that log's lock alone. Whoever takes
 * several locks calls this after each, since the owner of the next may be waiting for those chunks.
 * `abandoned` says that an owner died, whose task is still left to ppt_repair().
 */
void ppt_yield(struct ppt *ppt, unsigned int log, bool abandoned);

/* Finishes the operations of dead owners, under these locks, which must be all that they had. */
int ppt_repair(struct ppt *ppt, struct ppt_logs logs);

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
 * releases have used up the pages kept for that, and freed only pinned ones. Another log's may have
 * those pages for a moment, so ENOSPC here and from ppt_pswap() is final only under all the locks.
 */
int ppt_release(struct ppt *ppt, uint64_t first, uint64_t pages);

/* The free pages. It reads a line for each log, and is exact while none of them changes. */
uint64_t ppt_free_pages(const struct ppt *ppt);

/* The exact value for ppt->pins->withheld, while no pinned page is being freed. */
uint64_t ppt_count_withheld(const struct ppt *ppt);

struct ppt_swap {
	uint64_t a; /* virtual pages; the ranges may not overlap */
	uint64_t b;
	uint64_t pages;
	/*
	 * PPT_NO_FLAG, or the virtual byte address of an aligned, mapped 64-bit word outside both
	 * ranges. It is cleared first, and becomes 1 in the same atomic step as the swap. It needs
	 * no lock, but must stay mapped.
	 */
	uint64_t flag;
};

/*
 * pswap: exchanges two ranges, holes included, all or nothing. Counts entry pairs in *exchanged. A
 * page that moves into a hole shows there before it leaves its old place.
 */
int ppt_pswap(struct ppt *ppt, const struct ppt_swap *request, uint64_t *exchanged);

enum ppt_problem {
	PPT_PROBLEM_BAD_ENTRY,	 /* `where` is the virtual page */
	PPT_PROBLEM_SHARED_PAGE, /* virtual page whose entry names a page already in use */
	PPT_PROBLEM_EMPTY_TABLE, /* virtual page */
	PPT_PROBLEM_BITMAP,	 /* zone page, the first of a word of the bitmap that is wrong */
	PPT_PROBLEM_FREE_COUNT,	 /* the right count */
	PPT_PROBLEM_GROUP_LABEL, /* the group */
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

struct ppt_restoration {
	uint64_t zone_bytes;
	uint64_t groups;	  /* with 0, a table that is plainly divided stays so */
	uint64_t *seen;		  /* as in struct ppt_checker */
	uint64_t formatted_bytes; /* less than zone_bytes if the zone has grown */
};

/* For repair: writes the geometry and the directory again, and opens the table. */
int ppt_restore_header(struct ppt *ppt, void *zone, const struct ppt_restoration *how, void *port);

/* For repair: the halves of ppt_recover() for one log. The second discards every log's record. */
int ppt_replay(struct ppt *ppt, unsigned int log);
int ppt_finish_task(struct ppt *ppt, unsigned int log);

struct ppt_word {
	uint64_t offset; /* in bytes, aligned, and past the geometry */
	uint64_t value;
};

/*
 * For repair: stores the words in this order, through the main log, and discards every log's last
 * record. Up to PPT_LOG_CHANGES runs of equal words are stored all or nothing.
 */
void ppt_rewrite(struct ppt *ppt, const struct ppt_word *words, uint64_t count);

static inline struct ppt_header *ppt_header(const struct ppt *ppt)
{
	return (struct ppt_header *)ppt->base;
}

static inline struct ppt_header_page *ppt_header_page(const struct ppt *ppt)
{
	return (struct ppt_header_page *)ppt->base;
}

static inline uint64_t ppt_load(const uint64_t *word)
{
#ifdef __KERNEL__
	return ppt_port_load(word);
#else
	return __atomic_load_n(word, __ATOMIC_ACQUIRE);
#endif
}

static inline struct ppt_header *ppt_log_header(const struct ppt *ppt, unsigned int log)
{
	return log == PPT_MAIN_LOG ? ppt_header(ppt) : ppt->group_headers[log];
}

static inline uint64_t ppt_group_page(const struct ppt *ppt, uint64_t group)
{
	return (uint64_t)((uint8_t *)ppt->group_headers[group] - ppt->base) >> PPT_PAGE_SHIFT;
}

/* The record on the media. */
static inline struct ppt_log *ppt_log_record(const struct ppt *ppt, unsigned int log)
{
	if (log == PPT_MAIN_LOG)
		return (struct ppt_log *)(ppt->base + PPT_LOG_PAGE * PPT_PAGE_SIZE);
	return (struct ppt_log *)(ppt->group_headers[log] + 1);
}

/* The log that a virtual page belongs to. */
static inline unsigned int ppt_log_at(const struct ppt *ppt, uint64_t virtual_page)
{
	uint64_t group = (virtual_page - PPT_FIRST_GROUP_SPACE) / PPT_GROUP_SPACE_PAGES;

	return group < ppt->groups ? (unsigned int)group : PPT_MAIN_LOG;
}

static inline struct ppt_logs ppt_one_log(unsigned int log)
{
	struct ppt_logs logs = {log == PPT_MAIN_LOG ? 0 : 1ULL << log, log == PPT_MAIN_LOG};

	return logs;
}

static inline struct ppt_logs ppt_all_logs(const struct ppt *ppt)
{
	struct ppt_logs logs = {ppt->groups ? ~0ULL >> (64 - ppt->groups) : 0, true};

	return logs;
}

/* The logs of an operation on the ranges of both. One that spans two groups uses the main log. */
static inline struct ppt_logs ppt_join_logs(struct ppt_logs a, struct ppt_logs b)
{
	uint64_t groups = a.groups | b.groups;
	struct ppt_logs logs = {groups, a.main || b.main || (groups & (groups - 1)) != 0};

	return logs;
}

static inline bool ppt_logs_include(struct ppt_logs logs, struct ppt_logs part)
{
	return !(part.groups & ~logs.groups) && (logs.main || !part.main);
}

/* The first log of the set from `log` on, or PPT_LOGS. */
static inline unsigned int ppt_next_log(struct ppt_logs logs, unsigned int log)
{
	if (log < PPT_MAIN_LOG && logs.groups >> log)
		return log + __builtin_ctzll(logs.groups >> log);
	return log <= PPT_MAIN_LOG && logs.main ? PPT_MAIN_LOG : PPT_LOGS;
}

/* In the order of their locks. */
#define ppt_for_each_log(log, logs)                                                                \
	for ((log) = ppt_next_log(logs, 0); (log) < PPT_LOGS; (log) = ppt_next_log(logs, (log) + 1))

/* If it is false, ppt_recover() must come before the next operation. */
static inline bool ppt_ready(const struct ppt *ppt)
{
	return !ppt->host.shared || ppt_load(&ppt->host.shared->ready);
}

/* ppt_free_pages(), which is never less than 0 although the logs are read one after another. */
static inline uint64_t ppt_count_free_pages(const struct ppt *ppt)
{
	uint64_t pages = ppt_free_pages(ppt);

	return (int64_t)pages < 0 ? 0 : pages;
}

/* The free pages, quickly. Once several groups are active it may be a sixteenth too low. */
static inline uint64_t ppt_estimate_free_pages(const struct ppt *ppt)
{
	const struct ppt_shared *shared = ppt->host.shared;
	uint64_t pages = ppt->free_estimate ? ppt_load(ppt->free_estimate) : 0;
	uint64_t active = shared ? ppt_load(&shared->active) : 0;

	if (!pages)
		return ppt_count_free_pages(ppt);
	/* No other writer is disturbed by a look at the credit of a group that works alone. */
	if (active && !(active & (active - 1)))
		pages += (uint32_t)ppt_load(&shared->logs[__builtin_ctzll(active)].account);
	return pages;
}

static inline uint64_t *ppt_page(const struct ppt *ppt, uint64_t page)
{
	return (uint64_t *)(ppt->base + (page << PPT_PAGE_SHIFT));
}

static inline uint64_t *ppt_bitmap(const struct ppt *ppt)
{
	return ppt_page(ppt, ppt->bitmap_page);
}

/* The length of the bitmap of a zone that has so many pages. */
static inline uint64_t ppt_bitmap_pages(uint64_t pages)
{
	return (pages / 8 + PPT_PAGE_SIZE - 1) / PPT_PAGE_SIZE;
}

static inline bool ppt_page_in_use(const struct ppt *ppt, uint64_t page)
{
	return (ppt_load(ppt_bitmap(ppt) + page / 64) >> (page % 64)) & 1;
}

/* Whether tables and mappings may use these pages of the zone. */
static inline bool ppt_usable(const struct ppt *ppt, uint64_t page, uint64_t count)
{
	return page >= ppt->first_page && page < ppt->end_page && count <= ppt->end_page - page;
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

	if ((entry & (PPT_PAGE_SIZE - 1)) == PPT_ENTRY_PRESENT)
		return ppt_usable(ppt, page, 1);
	return level == 1 && ppt_usable(ppt, page, PPT_HUGE_PAGES) &&
	       (entry & (PPT_HUGE_SIZE - 1)) == (PPT_ENTRY_PRESENT | PPT_ENTRY_HUGE);
}

/* What one entry says of a virtual page and those after it. */
struct ppt_run {
	uint64_t page;	/* in the zone; 0 for a hole */
	uint64_t pages; /* how many follow contiguously, this one included */
	bool huge;
	/* The tables that were read, by level, even after an error. The rest are the root. */
	uint64_t tables[PPT_TOP_LEVEL + 1];
};

static inline __attribute__((__always_inline__)) int
ppt_walk_once(const struct ppt *ppt, uint64_t virtual_page, struct ppt_run *run)
{
	/* Copies, since each acquiring load would have the compiler fetch them again. */
	const uint8_t *base = ppt->base;
	const uint64_t first = ppt->first_page << PPT_PAGE_SHIFT;
	const uint64_t room = (ppt->end_page << PPT_PAGE_SHIFT) - first;
	uint64_t at = PPT_ROOT_PAGE << PPT_PAGE_SHIFT;
	int level;

	run->tables[0] = run->tables[1] = run->tables[2] = PPT_ROOT_PAGE;
#ifndef __KERNEL__
#pragma GCC unroll 4
#endif
	for (level = PPT_TOP_LEVEL; level >= 0; level--) {
		uint64_t entry =
			ppt_load((const uint64_t *)(base + at) + ppt_index(virtual_page, level));
		uint64_t within = virtual_page & (ppt_span(level) - 1);

		run->tables[level] = at >> PPT_PAGE_SHIFT;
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
	run->page = run->pages = 0;
	return -EUCLEAN;
}

/* Translates one page, with no lock. The answer holds while nobody changes that page. */
static inline __attribute__((__always_inline__)) int
ppt_lookup(const struct ppt *ppt, uint64_t virtual_page, struct ppt_run *run)
{
	/* A table is freed by the page's own log, or by the main one. Both counts only rise. */
	const uint64_t *own = &ppt_log_header(ppt, ppt_log_at(ppt, virtual_page))->generation;
	const uint64_t *common = &ppt_header(ppt)->generation;
	uint64_t before;
	int error;

	if (virtual_page >= PPT_VIRTUAL_PAGES) {
		run->page = run->pages = 0;
		return -EINVAL;
	}
	do {
		before = ppt_load(own) + ppt_load(common);
		error = ppt_walk_once(ppt, virtual_page, run);
	} while (ppt_load(own) + ppt_load(common) != before);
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
