// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Direct I/O, a pipe or a socket can hold a page after its mapping has gone, and for any length of
 * time. A release does not wait for them, since its caller may be the one that must let go. The
 * page is freed, and the allocator passes over it until it is idle. It passes over a poisoned page
 * likewise, until the device has cleared that.
 */
#include "mssd.h"

#include <linux/bitmap.h>
#include <linux/slab.h>

#define CLEARING_INTERVAL (60UL * HZ)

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
	WRITE_ONCE(mssd->only_poison_is_marked, false);
	if (mssd_is_poisoned(mssd, page, 1))
		WRITE_ONCE(mssd->next_clearing, jiffies);
	mutex_unlock(&mssd->pins_lock);
}

static void mark_pinned(struct mssd *mssd, u64 page, u64 pages)
{
	for (; pages--; page++) {
		if (is_pinned(mssd, page) || mssd_is_poisoned(mssd, page, 1))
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
	mssd->next_clearing = jiffies;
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
		int error = mssd_lookup(mssd, first, &run);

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

void mssd_withhold(struct mssd *mssd, u64 page)
{
	if (mssd->table_error || page >= mssd->ppt.pages || ppt_page_in_use(&mssd->ppt, page))
		return;
	mark(mssd, page);
	mssd->pins.withheld = ppt_count_withheld(&mssd->ppt);
}

static bool clearing_is_due(const struct mssd *mssd)
{
	return time_after_eq(jiffies, READ_ONCE(mssd->next_clearing));
}

void mssd_forget_idle_pins(struct mssd *mssd)
{
	bool any_busy = false, any_poisoned = false;
	unsigned long page;
	bool clears;

	if (!READ_ONCE(mssd->pins.any) ||
	    (READ_ONCE(mssd->only_poison_is_marked) && !clearing_is_due(mssd)))
		return;
	mutex_lock(&mssd->pins_lock);
	clears = clearing_is_due(mssd);
	for_each_set_bit (page, mssd->pinned, mssd->ppt.pages) {
		/* A page is counted as withheld just before it is freed. */
		if (is_pinned(mssd, page) || ppt_page_in_use(&mssd->ppt, page)) {
			any_busy = true;
		} else if (mssd_is_poisoned(mssd, page, 1) &&
			   !(clears && mssd_clear_poison(mssd, page))) {
			any_poisoned = true;
		} else {
			clear_bit(page, mssd->pinned);
			__atomic_fetch_sub(&mssd->pins.withheld, 1, __ATOMIC_SEQ_CST);
		}
	}
	if (clears)
		WRITE_ONCE(mssd->next_clearing, jiffies + CLEARING_INTERVAL);
	WRITE_ONCE(mssd->only_poison_is_marked, !any_busy);
	WRITE_ONCE(mssd->pins.any, any_busy || any_poisoned);
	mutex_unlock(&mssd->pins_lock);
}
