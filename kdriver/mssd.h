/* SPDX-License-Identifier: MIT OR GPL-2.0 */
#ifndef MSSD_H
#define MSSD_H

#undef pr_fmt
#define pr_fmt(format) KBUILD_MODNAME ": " format

#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/rwsem.h>

#include "compat.h"
#include "mssd_ioctl.h"
#include "ppt/ppt.h"

#define MSSD_NAME "mssd0"
#define MSSD_VIRTUAL_BYTES (PPT_VIRTUAL_PAGES << PAGE_SHIFT)
#define MSSD_ZONE_WINDOW_PAGE (MSSD_ZONE_WINDOW >> PAGE_SHIFT)
#define MSSD_SLOT_LOCKS 64

static_assert(PAGE_SIZE == PPT_PAGE_SIZE && PMD_SIZE == PPT_HUGE_SIZE);

/* An NVDIMM namespace, as the kernel's direct map shows it. */
struct mssd_memory_zone {
	struct mssd_claim claim;
	struct dax_device *dax;
	struct dev_pagemap *pagemap;
	void *base;
	unsigned long first_pfn;
	u64 bytes; /* a multiple of 2 MiB */
};

struct mssd_block_device {
	struct mssd_claim claim;
	struct gendisk *disk;
};

/* Lock order: mmap_lock, table_lock, a slot lock or i_mmap_rwsem, the MMU's table locks. */
struct mssd {
	struct mssd_memory_zone zone;
	struct mssd_block_device block;

	struct miscdevice char_device;
	struct vfsmount *mount;
	/* Every open file maps through this inode, so one shootdown reaches them all. */
	struct inode *inode;
	atomic_t open_files;

	/*
	 * Guards ppt, table_error and the pins. A fault reads under it until its entries are in the
	 * MMU's tables, and a change writes under it from before its shootdown, so no mapping is
	 * stale. Never touch user memory while holding it.
	 */
	struct rw_semaphore table_lock;
	/* Keep a 4 KiB fault and a 2 MiB fault from filling the same 2 MiB slot at once. */
	struct mutex slot_locks[MSSD_SLOT_LOCKS];
	int table_error; /* 0 or a negative errno */
	struct ppt ppt;
	/* A bit for each page of the zone that was pinned when it was released. */
	unsigned long *pinned;
	bool any_pinned;
};

int mssd_claim_memory_zone(struct mssd_memory_zone *zone, const char *path);
void mssd_release_memory_zone(struct mssd_memory_zone *zone);

/* /dev/mssd0n1 */
int mssd_add_block_device(struct mssd_block_device *block, const char *path);
void mssd_remove_block_device(struct mssd_block_device *block);

/* /dev/mssd0 */
int mssd_add_char_device(struct mssd *mssd);
void mssd_remove_char_device(struct mssd *mssd);

/* Pages that a transfer still holds. The caller has table_lock for writing, or is alone. */
int mssd_start_watching_pins(struct mssd *mssd);
void mssd_stop_watching_pins(struct mssd *mssd);
/* These come after a shootdown, when no new pin can be taken. The range is of virtual pages. */
int mssd_find_pins(struct mssd *mssd, u64 first, u64 pages);
void mssd_find_all_pins(struct mssd *mssd);
/* Comes before each change to an open table. */
void mssd_withhold_pinned(struct mssd *mssd);

long mssd_ioctl(struct file *file, unsigned int command, unsigned long argument);

extern const struct vm_operations_struct mssd_vm_operations;
/* Unmaps pages of the virtual window in every process. */
void mssd_shoot_down(struct mssd *mssd, u64 first, u64 pages);

#endif
