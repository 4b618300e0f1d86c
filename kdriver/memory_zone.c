// SPDX-License-Identifier: MIT OR GPL-2.0
/* Claims the NVDIMM namespace and finds its pages. */
#include "mssd.h"

#include <linux/dax.h>
#include <linux/memremap.h>
#include <linux/pfn_t.h>

static long access_pages(const struct mssd_memory_zone *zone, u64 page, u64 pages, void **start,
			 pfn_t *pfn)
{
	int lock = dax_read_lock();
	long found = dax_direct_access(zone->dax, PHYS_PFN(zone->offset) + page, pages, DAX_ACCESS,
				       start, pfn);

	dax_read_unlock(lock);
	return found;
}

bool mssd_has_bad_block(const struct mssd_memory_zone *zone, u64 page, u64 pages)
{
	return access_pages(zone, page, pages, NULL, NULL) < 0;
}

/* The namespace does not say where a page with a bad block is, so the others must agree. */
static int locate(struct mssd_memory_zone *zone, u64 pages, bool *has_page_map)
{
	u64 page, step;

	for (page = 0; page < pages; page += step) {
		void *start;
		pfn_t pfn;
		long found;

		step = IS_ALIGNED(page, PPT_HUGE_PAGES) &&
				       !mssd_has_bad_block(zone, page, PPT_HUGE_PAGES)
			       ? PPT_HUGE_PAGES
			       : 1;
		found = access_pages(zone, page, step, &start, &pfn);
		if (found < 0)
			continue;
		if (!zone->base) {
			zone->base = start - (page << PAGE_SHIFT);
			zone->first_pfn = pfn_t_to_pfn(pfn) - page;
			*has_page_map = pfn_t_devmap(pfn);
		}
		if (found != step || pfn_t_to_pfn(pfn) != zone->first_pfn + page)
			return -EIO;
	}
	return zone->base ? 0 : -EIO;
}

static int find_pages(struct mssd_memory_zone *zone, const char *path)
{
	u64 bytes = round_down((u64)bdev_nr_bytes(zone->claim.device), PPT_HUGE_SIZE);
	u64 pages = min_t(u64, bytes >> PAGE_SHIFT, PPT_MAX_PAGES);
	bool has_page_map = false;

	if (!pages || !PAGE_ALIGNED(zone->offset)) {
		pr_err("%s is smaller than 2 MiB, or does not start at a page\n", path);
		return -EINVAL;
	}
	if (!dax_synchronous(zone->dax)) {
		pr_err("%s is not made durable by flushing cache lines\n", path);
		return -EOPNOTSUPP;
	}
	if (locate(zone, pages, &has_page_map)) {
		pr_err("%s is not contiguous, or has only bad blocks\n", path);
		return -EIO;
	}
	/* Holding the page map makes a forced removal of the namespace wait for the module. */
	if (has_page_map)
		zone->pagemap = get_dev_pagemap(zone->first_pfn, NULL);
	if (!zone->pagemap) {
		pr_err("%s is not in fsdax mode; see ndctl create-namespace\n", path);
		return -EOPNOTSUPP;
	}
	zone->bytes = pages << PAGE_SHIFT;
	return 0;
}

int mssd_claim_memory_zone(struct mssd_memory_zone *zone, const char *path)
{
	int error = mssd_claim(&zone->claim, path);

	if (error) {
		pr_err("cannot claim the memory zone %s: %pe\n", path, ERR_PTR(error));
		return error;
	}
	zone->dax = fs_dax_get_by_bdev(zone->claim.device, &zone->offset, NULL, NULL);
	if (!zone->dax) {
		pr_err("%s is not an NVDIMM namespace in fsdax mode\n", path);
		error = -EOPNOTSUPP;
	} else if (bdev_read_only(zone->claim.device)) {
		pr_err("%s is read-only\n", path);
		error = -EROFS;
	} else {
		error = find_pages(zone, path);
	}
	if (error)
		mssd_release_memory_zone(zone);
	return error;
}

void mssd_release_memory_zone(struct mssd_memory_zone *zone)
{
	put_dev_pagemap(zone->pagemap);
	fs_put_dax(zone->dax, NULL);
	mssd_unclaim(&zone->claim);
}
