// SPDX-License-Identifier: MIT OR GPL-2.0
/* Joins an NVDIMM namespace and an NVMe namespace into one memory-semantic SSD. */
#include "mssd.h"

#include <linux/module.h>

static char *memory;
module_param(memory, charp, 0444);
MODULE_PARM_DESC(memory, "the memory zone: an NVDIMM namespace in fsdax mode, such as /dev/pmem0");

static char *block;
module_param(block, charp, 0444);
MODULE_PARM_DESC(block, "the block zone: an NVMe namespace, such as /dev/nvme0n1");

static struct mssd the_device;

static const char *describe_table_error(int error)
{
	switch (error) {
	case 0:
		return "ready";
	case -ENODATA:
		return "not formatted";
	case -EPROTONOSUPPORT:
		return "written by a later version";
	case -ERANGE:
		return "for a larger zone";
	case -EIO:
		return "on a bad block";
	default:
		return "damaged";
	}
}

/* A zone without a usable table still attaches, so that it can be examined or formatted. */
static void open_table(struct mssd *mssd)
{
	int error = mssd_check_pages(mssd, 0, 1);

	if (!error)
		error = ppt_open(&mssd->ppt, mssd->zone.base, mssd->zone.bytes, mssd->zone.dax);
	if (!error)
		error = mssd_check_fixed_pages(mssd);
	mssd->table_error = error ? error : mssd_start_table(mssd);
}

static int __init mssd_init(void)
{
	struct mssd *mssd = &the_device;
	int error;

	if (!memory || !block) {
		pr_err("name both zones, as in: memory=/dev/pmem0 block=/dev/nvme0n1\n");
		return -EINVAL;
	}
	error = mssd_claim_memory_zone(&mssd->zone, memory);
	if (error)
		return error;
	error = mssd_add_block_device(&mssd->block, block);
	if (error)
		goto release_zone;
	error = mssd_find_poison(mssd);
	if (error)
		goto remove_block_device;
	error = mssd_start_watching_pins(mssd);
	if (error)
		goto forget_poison;
	error = mssd_create_table_locks(mssd);
	if (error)
		goto stop_watching_pins;
	open_table(mssd);
	error = mssd_add_char_device(mssd);
	if (error)
		goto destroy_table_locks;
	mssd_start_hearing_of_poison(mssd);
	pr_info("%s: %llu MiB on %s and %llu MiB on %s; the page table is %s\n", MSSD_NAME,
		mssd->zone.bytes >> 20, memory, bdev_nr_bytes(mssd->block.claim.device) >> 20,
		block, describe_table_error(mssd->table_error));
	return 0;

destroy_table_locks:
	mssd_destroy_table_locks(mssd);
stop_watching_pins:
	mssd_stop_watching_pins(mssd);
forget_poison:
	mssd_forget_poison(mssd);
remove_block_device:
	mssd_remove_block_device(&mssd->block);
release_zone:
	mssd_release_memory_zone(&mssd->zone);
	return error;
}

static void __exit mssd_exit(void)
{
	mssd_stop_hearing_of_poison(&the_device);
	mssd_remove_char_device(&the_device);
	mssd_destroy_table_locks(&the_device);
	mssd_stop_watching_pins(&the_device);
	mssd_forget_poison(&the_device);
	mssd_remove_block_device(&the_device.block);
	mssd_release_memory_zone(&the_device.zone);
}

module_init(mssd_init);
module_exit(mssd_exit);
MODULE_DESCRIPTION("Memory-semantic SSD over an NVDIMM namespace and an NVMe namespace");
MODULE_LICENSE("Dual MIT/GPL");
