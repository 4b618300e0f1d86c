/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The page table's part of the memory zone. All fields are little-endian, and all addresses are
 * relative to the start of the zone or of the virtual space.
 *
 *   page 0      struct ppt_header_page
 *   pages 1-3   struct ppt_log
 *   page 4      the root table
 *   page 5...   the allocation bitmap, a set bit for each page in use
 *   the rest    tables, mapped pages, and a page for each group
 *
 * Once the zone has grown, the bitmap lies in its last pages, and the rest starts at page 5.
 *
 * A table may be divided into groups. Group g has a log of its own for group space g, which is a
 * part of the last 512 GiB. The main log has all other virtual pages, and every operation that
 * reaches beyond one log's. The table under the root's last entry is then never freed.
 */
#ifndef PPT_FORMAT_H
#define PPT_FORMAT_H

#include "ppt_port.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the media is little-endian and is accessed in place"
#endif

#define PPT_MAGIC 0x5450502d4453534dULL	      /* "MSSD-PPT" */
#define PPT_GROUP_MAGIC 0x5052472d4453534dULL /* "MSSD-GRP" */
#define PPT_VERSION 1
/* A divided table has both of these. They share a word, so one store divides it. */
#define PPT_DIVIDED_VERSION 2
#define PPT_FEATURE_GROUPS 1

#define PPT_PAGE_SHIFT 12
#define PPT_PAGE_SIZE (1ULL << PPT_PAGE_SHIFT)
#define PPT_TABLE_SHIFT 9
#define PPT_TABLE_ENTRIES (1ULL << PPT_TABLE_SHIFT)
#define PPT_HUGE_PAGES PPT_TABLE_ENTRIES
#define PPT_HUGE_SIZE (PPT_HUGE_PAGES * PPT_PAGE_SIZE)
/* An entry at level 0 spans 4 KiB, at level 1 2 MiB, at level 2 1 GiB, at level 3 512 GiB. */
#define PPT_TOP_LEVEL 3
#define PPT_VIRTUAL_PAGES (1ULL << 32) /* 16 TiB */
#define PPT_MIN_PAGES PPT_HUGE_PAGES
#define PPT_MAX_PAGES (1ULL << 27) /* 512 GiB */

#define PPT_MAX_GROUPS 64
#define PPT_GROUP_SPACE_PAGES (1ULL << 21) /* 8 GiB, which is one line of a level 2 table */
#define PPT_FIRST_GROUP_SPACE (PPT_VIRTUAL_PAGES - PPT_MAX_GROUPS * PPT_GROUP_SPACE_PAGES)

#define PPT_LOG_PAGE 1
#define PPT_ROOT_PAGE 4
#define PPT_BITMAP_PAGE 5

/* An entry is zero (a hole), or the byte offset of a page or table with these bits. */
#define PPT_ENTRY_PRESENT 1ULL
#define PPT_ENTRY_HUGE 2ULL /* level 1 only: a 2 MiB page instead of a table */

struct ppt_geometry {
	uint64_t magic;
	uint32_t version;
	uint32_t features; /* a reader refuses bits that it does not know */
	uint64_t pages;	   /* of the zone as it was formatted, a multiple of PPT_HUGE_PAGES */
	uint64_t virtual_pages;
	/* 0, or the pages that the zone has grown to, with their complement in the high half. */
	uint64_t growth;
	uint64_t spare[2];
	/* Of the words above, as they are in a table that is undivided and has not grown. */
	uint64_t checksum;
};

/* It lets a repair find a group's page without the directory. */
struct ppt_group_label {
	uint64_t magic;
	uint64_t group;
	uint64_t page; /* its own, in the zone */
	uint64_t spare[5];
};

enum ppt_task_kind {
	PPT_TASK_NONE,
	PPT_TASK_PRUNE,	   /* free the empty tables under both ranges */
	PPT_TASK_RELEASE,  /* unmap range a */
	PPT_TASK_EXCHANGE, /* exchange the ranges from `done` on, set the flag, then prune */
};

/* An operation that takes several log records. Recovery finishes it. */
struct ppt_task {
	uint64_t kind;
	uint64_t a; /* first virtual page of each range */
	uint64_t b;
	uint64_t pages;
	uint64_t done; /* pages exchanged so far */
	uint64_t flag; /* virtual byte address, or PPT_NO_FLAG */
	uint64_t spare[2];
};

#define PPT_NO_FLAG (~0ULL)

/* Each log has one. A group's page holds its header, and then a short struct ppt_log. */
struct ppt_header {
	union {
		struct ppt_geometry geometry; /* the main log's */
		struct ppt_group_label label;
	};
	/* Rises when a table is freed, so that a walk without the lock can tell. */
	uint64_t generation;
	uint64_t spare_generation[7];
	uint64_t free_pages; /* the sum over all logs, modulo 2^64, is the zone's less its growth */
	uint64_t spare_free[7];
	struct ppt_task task;
};

struct ppt_directory {
	uint64_t checksum; /* of the rest */
	uint64_t groups;
	uint64_t pages[PPT_MAX_GROUPS];
};

struct ppt_header_page {
	struct ppt_header header;
	/* The rest means something only in a divided table. */
	uint64_t free_estimate; /* the module shows its estimate here; it is never made durable */
	uint64_t spare[7];
	struct ppt_directory directory;
};

enum ppt_change_kind {
	PPT_CHANGE_FILL, /* `count` words at byte `target` become `value` */
	PPT_CHANGE_MAP,	 /* the same, but `value` rises by a page for each word */
	PPT_CHANGE_TAKE, /* `count` pages from page `target` are marked in use */
	PPT_CHANGE_FREE, /* or free */
};

struct ppt_change {
	uint64_t target;
	uint64_t value;
	uint32_t count;
	uint32_t kind;
};

#define PPT_LOG_CHANGES 511
#define PPT_GROUP_LOG_CHANGES 159

/*
 * The redo record. It is valid when the checksum holds, and may be replayed any number of times. A
 * checksum of 0 retires it. The record that divides a table has the complement of its checksum,
 * which holds only once the table is divided.
 */
struct ppt_log {
	uint64_t checksum; /* of the rest of this header and `count` changes */
	uint64_t count;
	uint64_t spare;
	struct ppt_change changes[PPT_LOG_CHANGES];
};

static_assert(sizeof(struct ppt_geometry) == 64, "one line");
static_assert(sizeof(struct ppt_header) == 256, "four lines");
static_assert(sizeof(struct ppt_log) == (PPT_ROOT_PAGE - PPT_LOG_PAGE) * PPT_PAGE_SIZE, "3 pages");
static_assert(sizeof(struct ppt_header) + offsetof(struct ppt_log, changes) +
			      PPT_GROUP_LOG_CHANGES * sizeof(struct ppt_change) ==
		      PPT_PAGE_SIZE,
	      "a group has one page");

#endif
