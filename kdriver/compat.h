/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/* All that differs between Linux 6.1 and 6.12. */
#ifndef MSSD_COMPAT_H
#define MSSD_COMPAT_H

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/mm.h>
#include <linux/mman.h>
#include <linux/version.h>

/* A block device that is open exclusively. The claim's own address names the holder. */
struct mssd_claim {
	struct block_device *device;
	struct file *file;
};

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0)

#define MSSD_SUPPORTS_MAP_SYNC .fop_flags = FOP_MMAP_SYNC
#define MSSD_FAULT_SIZE_2M PMD_ORDER
#define mssd_fault_size unsigned int

static inline int mssd_claim(struct mssd_claim *claim, const char *path)
{
	claim->file = bdev_file_open_by_path(path, BLK_OPEN_READ | BLK_OPEN_WRITE, claim, NULL);
	if (IS_ERR(claim->file))
		return PTR_ERR(claim->file);
	claim->device = file_bdev(claim->file);
	return 0;
}

static inline void mssd_unclaim(struct mssd_claim *claim)
{
	bdev_fput(claim->file);
}

/* A bio-based disk with the limits and features of `lower`. */
static inline struct gendisk *mssd_alloc_stacked_disk(struct block_device *lower)
{
	struct queue_limits limits;

	blk_set_stacking_limits(&limits);
	limits.features |= BLK_FEAT_NOWAIT;
	queue_limits_stack_bdev(&limits, lower, 0, KBUILD_MODNAME);
	return blk_alloc_disk(&limits, NUMA_NO_NODE);
}

#else

#define MSSD_SUPPORTS_MAP_SYNC .mmap_supported_flags = MAP_SYNC
#define MSSD_FAULT_SIZE_2M PE_SIZE_PMD
#define mssd_fault_size enum page_entry_size
#define MSSD_CLAIM_MODE (FMODE_READ | FMODE_WRITE | FMODE_EXCL)

static inline int mssd_claim(struct mssd_claim *claim, const char *path)
{
	claim->device = blkdev_get_by_path(path, MSSD_CLAIM_MODE, claim);
	return PTR_ERR_OR_ZERO(claim->device);
}

static inline void mssd_unclaim(struct mssd_claim *claim)
{
	blkdev_put(claim->device, MSSD_CLAIM_MODE);
}

static inline struct gendisk *mssd_alloc_stacked_disk(struct block_device *lower)
{
	struct gendisk *disk = blk_alloc_disk(NUMA_NO_NODE);

	if (!disk)
		return ERR_PTR(-ENOMEM);
	blk_set_stacking_limits(&disk->queue->limits);
	disk_stack_limits(disk, lower, 0);
	blk_queue_write_cache(disk->queue, bdev_write_cache(lower), bdev_fua(lower));
	if (bdev_nonrot(lower))
		blk_queue_flag_set(QUEUE_FLAG_NONROT, disk->queue);
	if (bdev_nowait(lower))
		blk_queue_flag_set(QUEUE_FLAG_NOWAIT, disk->queue);
	return disk;
}

static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}

static inline void vm_flags_clear(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags &= ~flags;
}

#endif

#endif
