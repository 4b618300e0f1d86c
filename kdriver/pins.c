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

static void mark(struct mssd *mssd, u64 page)
{
	mutex_lock(&mssd->pins_lock);
	set_bit(page, mssd->pinned);
	WRITE_ONCE(mssd->pins.any, 1);
	mutex_unlock(&mssd->pins_lock);
}

static void mark_pinned(struct mssd *mssd, u64 page, u64 pages)
{
	for (; pages--; page++) {
		if (is_pinned(mssd, page))
			mark(mssd, page);
		if (IS_ALIGNED(page, PPT_HUGE_PAGES))
			cond_resched();
	}
}

int mssd_start_watching_pins(struct mssd *mssd)
{
	mssd->pinned = kvcalloc(BITS_TO_LONGS(mssd->zone.bytes >> PAGE_SHIFT),
				sizeof(*mssd->pinned), GFP_KERNEL);
	mutex_init(&mssd->pins_lock);
	return mssd->pinned ? 0 : -ENOMEM;
}

void mssd_stop_watching_pins(struct mssd *mssd)
{
	kvfree(mssd->pinned);
}

void mssd_find_all_pins(struct mssd *mssd)
{
	bitmap_zero(mssd->pinned, mssd->zone.bytes >> PAGE_SHIFT);
	mssd->pins = (struct ppt_pins){};
	/* A pipe can outlive the table, and even the module. */
	mark_pinned(mssd, 0, mssd->ppt.pages);
	mssd->ppt.pins = &mssd->pins;
	mssd->ppt.pinned = (const uint64_t *)mssd->pinned;
	mssd->pins.withheld = ppt_count_withheld(&mssd->ppt);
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

void mssd_forget_marks_in_use(struct mssd *mssd)
{
	unsigned long page;

	for_each_set_bit (page, mssd->pinned, mssd->ppt.pages) {
		if (ppt_page_in_use(&mssd->ppt, page))
			clear_bit(page, mssd->pinned);
	}
}

void mssd_forget_idle_pins(struct mssd *mssd)
{
	unsigned long page;
	bool any = false;

	if (!READ_ONCE(mssd->pins.any))
		return;
	mutex_lock(&mssd->pins_lock);
	for_each_set_bit (page, mssd->pinned, mssd->ppt.pages) {
		/* A page is counted as withheld just before it is freed. */
		if (is_pinned(mssd, page) || ppt_page_in_use(&mssd->ppt, page)) {
			any = true;
			continue;
		}
		clear_bit(page, mssd->pinned);
		__atomic_fetch_sub(&mssd->pins.withheld, 1, __ATOMIC_SEQ_CST);
	}
	WRITE_ONCE(mssd->pins.any, any);
	mutex_unlock(&mssd->pins_lock);
}
