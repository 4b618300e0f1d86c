// SPDX-License-Identifier: MIT OR GPL-2.0
/* /dev/mssd0n1: a disk that hands every request, unchanged, to the NVMe namespace. */
#include "mssd.h"

#include <linux/module.h>

static void forward_bio(struct bio *bio)
{
	struct mssd_block_device *block = bio->bi_bdev->bd_disk->private_data;

	bio_set_dev(bio, block->claim.device);
	submit_bio_noacct(bio);
}

static const struct block_device_operations block_operations = {
	.owner = THIS_MODULE,
	.submit_bio = forward_bio,
};

static int add_stacked_disk(struct mssd_block_device *block)
{
	struct gendisk *disk = mssd_alloc_stacked_disk(block->claim.device);
	int error;

	if (IS_ERR(disk))
		return PTR_ERR(disk);
	strscpy(disk->disk_name, MSSD_NAME "n1", sizeof(disk->disk_name));
	disk->fops = &block_operations;
	disk->private_data = block;
	/* File data may look like a partition table. */
	disk->flags |= GENHD_FL_NO_PART;
	set_capacity(disk, bdev_nr_sectors(block->claim.device));
	error = add_disk(disk);
	if (error)
		put_disk(disk);
	else
		block->disk = disk;
	return error;
}

int mssd_add_block_device(struct mssd_block_device *block, const char *path)
{
	int error = mssd_claim(&block->claim, path);
	struct block_device *lower;

	if (error) {
		pr_err("cannot claim the block zone %s: %pe\n", path, ERR_PTR(error));
		return error;
	}
	lower = block->claim.device;
	if (bdev_read_only(lower)) {
		pr_err("%s is read-only\n", path);
		error = -EROFS;
	} else if (bdev_is_zoned(lower) || !bdev_nr_sectors(lower)) {
		pr_err("%s is zoned or empty\n", path);
		error = -EINVAL;
	} else {
		error = add_stacked_disk(block);
	}
	if (error)
		mssd_unclaim(&block->claim);
	return error;
}

void mssd_rescan_block_device(struct mssd_block_device *block)
{
	sector_t sectors = bdev_nr_sectors(block->claim.device);

	if (sectors > get_capacity(block->disk))
		set_capacity_and_notify(block->disk, sectors);
}

void mssd_remove_block_device(struct mssd_block_device *block)
{
	del_gendisk(block->disk);
	put_disk(block->disk);
	mssd_unclaim(&block->claim);
}
