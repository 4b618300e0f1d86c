// SPDX-License-Identifier: MIT OR GPL-2.0
/* Claims the NVDIMM namespace and finds its pages. */
#include "mssd.h"

#include <linux/dax.h>
#include <linux/memremap.h>
#include <linux/pfn_t.h>

static int find_pages(struct mssd_memory_zone *zone, const char *path, u64 offset)
{
	u64 bytes = round_down((u64)bdev_nr_bytes(zone->claim.device), PPT_HUGE_SIZE);
	long pages = min_t(u64, bytes >> PAGE_SHIFT, PPT_MAX_PAGES);
	long found;
	pfn_t pfn;
	int lock;

	if (!pages || !PAGE_ALIGNED(offset)) {
		pr_err("%s is smaller than 2 MiB, or does not start at a page\n", path);
		return -EINVAL;
	}
	if (!dax_synchronous(zone->dax)) {
		pr_err("%s is not made durable by flushing cache lines\n", path);
		return -EOPNOTSUPP;
	}
	lock = dax_read_lock();
	found = dax_direct_access(zone->dax, PHYS_PFN(offset), pages, DAX_ACCESS, &zone->base,
				  &pfn);
	if (found == pages && pfn_t_devmap(pfn))
		zone->pagemap = get_dev_pagemap(pfn_t_to_pfn(pfn), NULL);
	dax_read_unlock(lock);
	if (found != pages) {
		pr_err("%s has bad blocks, or is not contiguous\n", path);
		return -EIO;
	}
	/* Holding the page map makes a forced removal of the namespace wait for the module. */
	if (!zone->pagemap) {
		pr_err("%s is not in fsdax mode; see ndctl create-namespace\n", path);
		return -EOPNOTSUPP;
	}
	zone->first_pfn = pfn_t_to_pfn(pfn);
	zone->bytes = (u64)pages << PAGE_SHIFT;
	return 0;
}

int mssd_claim_memory_zone(struct mssd_memory_zone *zone, const char *path)
{
	int error = mssd_claim(&zone->claim, path);
	u64 offset;

	if (error) {
		pr_err("cannot claim the memory zone %s: %pe\n", path, ERR_PTR(error));
		return error;
	}
	zone->dax = fs_dax_get_by_bdev(zone->claim.device, &offset, NULL, NULL);
	if (!zone->dax) {
		pr_err("%s is not an NVDIMM namespace in fsdax mode\n", path);
		error = -EOPNOTSUPP;
	} else if (bdev_read_only(zone->claim.device)) {
		pr_err("%s is read-only\n", path);
		error = -EROFS;
	} else {
		error = find_pages(zone, path, offset);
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
