/* SPDX-License-Identifier: MIT OR GPL-2.0 */
#ifndef MSSD_H
#define MSSD_H

#undef pr_fmt
#define pr_fmt(format) KBUILD_MODNAME ": " format

#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/percpu-rwsem.h>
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
	u64 offset; /* in the DAX device */
	void *base;
	unsigned long first_pfn;
	u64 bytes; /* a multiple of 2 MiB */
};

struct mssd_block_device {
	struct mssd_claim claim;
	struct gendisk *disk;
};

/*
 * Guards the virtual pages of one log of the page table. A fault reads under it until its entries
 * are in the MMU's tables, and a change writes under it from before its shootdown, so no mapping is
 * stale.
 */
struct mssd_log {
	struct rw_semaphore lock;
} ____cacheline_aligned;

struct mssd_slot {
	struct mutex lock;
} ____cacheline_aligned;

/*
 * Lock order: mmap_lock; layout_lock; span_lock; the logs' locks; pins_lock, a slot's lock
 * or i_mmap_rwsem; the MMU's table locks. Never touch user memory while holding any of the
 * module's.
 */
struct mssd {
	struct mssd_memory_zone zone;
	struct mssd_block_device block;

	struct miscdevice char_device;
	struct vfsmount *mount;
	/* Every open file maps through this inode, so one shootdown reaches them all. */
	struct inode *inode;
	atomic_t open_files;

	/* Formatting, dividing and growing write under it. Other users of the table read. */
	struct percpu_rw_semaphore layout_lock;
	int table_error; /* 0 or a negative errno */
	/* Whoever takes several logs' locks has this one, so their order does not matter. */
	struct mutex span_lock;
	struct mssd_log logs[PPT_LOGS];
	/* Keep a 4 KiB fault and a 2 MiB fault from filling the same 2 MiB slot at once. */
	struct mssd_slot slots[MSSD_SLOT_LOCKS];
	struct ppt ppt;
	struct ppt_shared shared;
	u8 *scratch; /* see struct ppt_host */

	/* Guards the setting and clearing of marks. */
	struct mutex pins_lock;
	struct ppt_pins pins;
	/* A bit for each page of the zone that was pinned or poisoned when it was released. */
	unsigned long *pinned;
	bool only_poison_is_marked;
	unsigned long next_clearing; /* in jiffies */

	/* A bit for each page that the media has lost. Only a writer under layout_lock sets one. */
	unsigned long *poisoned;
	bool any_poison; /* since the module was loaded */
};

int mssd_claim_memory_zone(struct mssd_memory_zone *zone, const char *path);
void mssd_release_memory_zone(struct mssd_memory_zone *zone);
/* Whether the namespace lists a bad block in any of these pages. */
bool mssd_has_bad_block(const struct mssd_memory_zone *zone, u64 page, u64 pages);

/* /dev/mssd0n1 */
int mssd_add_block_device(struct mssd_block_device *block, const char *path);
void mssd_rescan_block_device(struct mssd_block_device *block);
void mssd_remove_block_device(struct mssd_block_device *block);

/* /dev/mssd0 */
int mssd_add_char_device(struct mssd *mssd);
void mssd_remove_char_device(struct mssd *mssd);

int mssd_create_table_locks(struct mssd *mssd);
void mssd_destroy_table_locks(struct mssd *mssd);
/* Readies a table that has just been opened or changed. The caller writes under layout_lock. */
int mssd_start_table(struct mssd *mssd);
/* The caller reads under layout_lock. A fatal signal makes the first fail, with no lock taken. */
int mssd_lock_logs(struct mssd *mssd, struct ppt_logs logs);
void mssd_unlock_logs(struct mssd *mssd, struct ppt_logs logs);

/* Pages that a transfer still holds. */
int mssd_start_watching_pins(struct mssd *mssd);
void mssd_stop_watching_pins(struct mssd *mssd);
/* Comes between the shootdown and the release of these virtual pages, under their logs' locks. */
int mssd_find_pins(struct mssd *mssd, u64 first, u64 pages);
/* These come before and after a table's recovery. A later release marks its own pages. */
void mssd_find_all_pins(struct mssd *mssd);
void mssd_forget_marks_in_use(struct mssd *mssd);
/* Gives the allocator the free pages that are no longer pinned. */
void mssd_forget_idle_pins(struct mssd *mssd);
/* Keeps a page from the allocator if it is free. The caller writes under layout_lock. */
void mssd_withhold(struct mssd *mssd, u64 page);

/* Pages that the media has lost. */
int mssd_find_poison(struct mssd *mssd);
void mssd_forget_poison(struct mssd *mssd);
void mssd_start_hearing_of_poison(struct mssd *mssd);
void mssd_stop_hearing_of_poison(struct mssd *mssd);
/* Has the device make a page whole again, with zeros. Returns whether it could. */
bool mssd_clear_poison(struct mssd *mssd, u64 page);
/* These two read the pages. They fail with EIO if one is poisoned, even unbeknown till now. */
int mssd_check_pages(const struct mssd *mssd, u64 page, u64 pages);
int mssd_check_fixed_pages(const struct mssd *mssd);
/* Fails with EIO if a table of these virtual pages is known to be poisoned. */
int mssd_check_tables(const struct mssd *mssd, u64 first, u64 pages);
/* ppt_lookup(), which fails likewise. */
int mssd_lookup(const struct mssd *mssd, u64 virtual_page, struct ppt_run *run);

static inline bool mssd_is_poisoned(const struct mssd *mssd, u64 page, u64 pages)
{
	return mssd->any_poison && find_next_bit(mssd->poisoned, page + pages, page) < page + pages;
}

long mssd_ioctl(struct file *file, unsigned int command, unsigned long argument);

extern const struct vm_operations_struct mssd_vm_operations;
/* Unmaps pages of the virtual window in every process. */
void mssd_shoot_down(struct mssd *mssd, u64 first, u64 pages);

#endif
