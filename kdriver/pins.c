// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Direct I/O, a pipe or a socket can hold a page after its mapping has gone, and for any length of
 * time. A release does not wait for them, since its caller may be the one that must let go. The
 * page is freed, and the allocator passes over it until it is idle.
 */
#include "mssd.h"

#include <linux/bitmap.h>
#include <linux/slab.h>

/* The driver's mappings take no reference, so an idle page has only the namespace's. */
static bool is_pinned(const struct mssd *mssd, u64 page)
{
	return page_ref_count(pfn_to_page(mssd->zone.first_pfn + page)) > 1;
}

static void mark_pinned(struct mssd *mssd, u64 page, u64 pages)
{
	for (; pages--; page++) {
		if (is_pinned(mssd, page)) {
			__set_bit(page, mssd->pinned);
			mssd->any_pinned = true;
		}
		if (IS_ALIGNED(page, PPT_HUGE_PAGES))
			cond_resched();
	}
}

int mssd_start_watching_pins(struct mssd *mssd)
{
	mssd->pinned = kvcalloc(BITS_TO_LONGS(mssd->zone.bytes >> PAGE_SHIFT),
				sizeof(*mssd->pinned), GFP_KERNEL);
	if (!mssd->pinned)
		return -ENOMEM;
	/* A pipe can outlive the module. */
	mssd_find_all_pins(mssd);
	return 0;
}

void mssd_stop_watching_pins(struct mssd *mssd)
{
	kvfree(mssd->pinned);
}

void mssd_find_all_pins(struct mssd *mssd)
{
	mark_pinned(mssd, 0, mssd->zone.bytes >> PAGE_SHIFT);
}

int mssd_find_pins(struct mssd *mssd, u64 first, u64 pages)
{
	u64 end = first + pages;
	struct ppt_run run;

	for (; first < end; first += run.pages) {
		int error = ppt_lookup(&mssd->ppt, first, &run);

		if (error)
			return error;
		if (run.page)
			mark_pinned(mssd, run.page, min(run.pages, end - first));
	}
	return 0;
}

void mssd_withhold_pinned(struct mssd *mssd)
{
	unsigned long page;

	if (mssd->any_pinned) {
		mssd->any_pinned = false;
		for_each_set_bit(page, mssd->pinned, mssd->zone.bytes >> PAGE_SHIFT)
		{
			if (is_pinned(mssd, page))
				mssd->any_pinned = true;
			else
				__clear_bit(page, mssd->pinned);
		}
	}
	mssd->ppt.pinned = mssd->any_pinned ? (const uint64_t *)mssd->pinned : NULL;
	mssd->ppt.withheld = ppt_count_withheld(&mssd->ppt);
}
