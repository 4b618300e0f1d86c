// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Pages that the media has lost: the namespace's bad blocks, and those that a machine check finds.
 * Such a page is never mapped, allocated or read again, unless the device clears it.
 */
#include "mssd.h"

#include <linux/dax.h>
#include <linux/module.h>
#include <linux/slab.h>

static u64 zone_pages(const struct mssd *mssd)
{
	return mssd->zone.bytes >> PAGE_SHIFT;
}

static struct page *page_at(const struct mssd *mssd, u64 page)
{
	return pfn_to_page(mssd->zone.first_pfn + page);
}

static void lose(struct mssd *mssd, u64 page)
{
	set_bit(page, mssd->poisoned);
	mssd->any_poison = true;
}

int mssd_find_poison(struct mssd *mssd)
{
	u64 chunk, page;

	mssd->poisoned =
		kvcalloc(BITS_TO_LONGS(zone_pages(mssd)), sizeof(*mssd->poisoned), GFP_KERNEL);
	if (!mssd->poisoned)
		return -ENOMEM;
	for (chunk = 0; chunk < zone_pages(mssd); chunk += PPT_HUGE_PAGES) {
		bool listed = mssd_has_bad_block(&mssd->zone, chunk, PPT_HUGE_PAGES);

		for (page = chunk; page < chunk + PPT_HUGE_PAGES; page++) {
			if (PageHWPoison(page_at(mssd, page)) ||
			    (listed && mssd_has_bad_block(&mssd->zone, page, 1)))
				lose(mssd, page);
		}
		cond_resched();
	}
	if (mssd->any_poison)
		pr_warn("%u pages of the memory zone have bad blocks; run `mssdfs scrub`\n",
			bitmap_weight(mssd->poisoned, zone_pages(mssd)));
	return 0;
}

void mssd_forget_poison(struct mssd *mssd)
{
	kvfree(mssd->poisoned);
}

bool mssd_clear_poison(struct mssd *mssd, u64 page)
{
	const struct mssd_memory_zone *zone = &mssd->zone;
	int error, lock;

	/* A machine check has taken it out of the direct map, and only its bad block puts it back.
	 */
	if (PageHWPoison(page_at(mssd, page)) && !mssd_has_bad_block(zone, page, 1))
		return false;
	lock = dax_read_lock();
	error = dax_zero_page_range(zone->dax, PHYS_PFN(zone->offset) + page, 1);
	dax_read_unlock(lock);
	if (error || PageHWPoison(page_at(mssd, page)) || mssd_has_bad_block(zone, page, 1))
		return false;
	clear_bit(page, mssd->poisoned);
	return true;
}

int mssd_check_pages(const struct mssd *mssd, u64 page, u64 pages)
{
	const u8 *start = mssd->zone.base + (page << PAGE_SHIFT);
	u64 at;

	if (mssd_is_poisoned(mssd, page, pages))
		return -EIO;
	for (at = 0; at < pages << PAGE_SHIFT; at += L1_CACHE_BYTES) {
		if (!ppt_port_can_load((const uint64_t *)(start + at)))
			return -EIO;
	}
	return 0;
}

int mssd_check_fixed_pages(const struct mssd *mssd)
{
	const struct ppt *ppt = &mssd->ppt;
	int error = mssd_check_pages(mssd, 0, PPT_BITMAP_PAGE);
	u64 group;

	for (group = 0; !error && group < ppt->groups; group++)
		error = mssd_check_pages(mssd, ppt_group_page(ppt, group), 1);
	return error ? error
		     : mssd_check_pages(mssd, ppt->bitmap_page, ppt_bitmap_pages(ppt->pages));
}

int mssd_lookup(const struct mssd *mssd, u64 virtual_page, struct ppt_run *run)
{
	int error = mssd->table_error;
	int level;

	if (error || virtual_page >= PPT_VIRTUAL_PAGES)
		return error ? error : -EINVAL;
	error = ppt_lookup(&mssd->ppt, virtual_page, run);
	for (level = 0; mssd->any_poison && level <= PPT_TOP_LEVEL; level++) {
		if (mssd_is_poisoned(mssd, run->tables[level], 1))
			return -EIO;
	}
	return error;
}

int mssd_check_tables(const struct mssd *mssd, u64 first, u64 pages)
{
	u64 end = first + pages;
	struct ppt_run run;

	while (mssd->any_poison && first < end) {
		int error = mssd_lookup(mssd, first, &run);

		if (error)
			return error;
		first = round_up(first + run.pages, PPT_HUGE_PAGES);
		cond_resched();
	}
	return 0;
}

static void report_failure(struct mssd *mssd, u64 page, u64 end, int flags)
{
	pr_err("the memory zone has lost %llu bytes at offset %llu; run `mssdfs scrub`\n",
	       (end - page) << PAGE_SHIFT, page << PAGE_SHIFT);
	percpu_down_write(&mssd->layout_lock);
	for (; page < end; page++) {
		if (!(flags & MF_SW_SIMULATED))
			SetPageHWPoison(page_at(mssd, page));
		lose(mssd, page);
		mssd_withhold(mssd, page);
	}
	if (!mssd->table_error)
		WRITE_ONCE(mssd->table_error, mssd_check_fixed_pages(mssd));
	/*
	 * Nothing says where a page is mapped. Whoever made the load makes it again, and then gets
	 * SIGBUS from the fault.
	 */
	unmap_mapping_range(mssd->inode->i_mapping, 0, 0, true);
	percpu_up_write(&mssd->layout_lock);
}

static int notify_failure(struct dax_device *dax, u64 offset, u64 bytes, int flags)
{
	struct mssd *mssd = dax_holder(dax);

	/* The largest length announces the namespace's removal, which waits for the module. */
	if (!mssd || bytes == U64_MAX || offset - mssd->zone.offset >= mssd->zone.bytes ||
	    !try_module_get(THIS_MODULE))
		return -EOPNOTSUPP;
	offset -= mssd->zone.offset;
	report_failure(mssd, offset >> PAGE_SHIFT,
		       min(zone_pages(mssd), DIV_ROUND_UP(offset + bytes, PAGE_SIZE)), flags);
	module_put(THIS_MODULE);
	return 0;
}

static const struct dax_holder_operations holder_operations = {
	.notify_failure = notify_failure,
};

void mssd_start_hearing_of_poison(struct mssd *mssd)
{
	u64 offset;

	if (!fs_dax_get_by_bdev(mssd->zone.claim.device, &offset, mssd, &holder_operations))
		pr_warn("another partition's user hears of machine checks, so they are fatal "
			"here\n");
}

void mssd_stop_hearing_of_poison(struct mssd *mssd)
{
	if (dax_holder(mssd->zone.dax) == mssd)
		fs_put_dax(mssd->zone.dax, mssd);
}
