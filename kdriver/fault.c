// SPDX-License-Identifier: MIT OR GPL-2.0
/* Fills the MMU's tables from the persistent page table, and empties them again. */
#include "mssd.h"

#include <linux/hash.h>
#include <linux/huge_mm.h>
#include <linux/pfn_t.h>

/* Zero pages have to be shot down again, so a read of a hole maps few of them on each side. */
#define HOLE_REACH 16

struct small_fault {
	struct vm_fault *vmf;
	struct mssd *mssd;
	struct ppt_run run; /* of the page that faulted */
	pgprot_t protection;
};

void mssd_shoot_down(struct mssd *mssd, u64 first, u64 pages)
{
	/* To the kernel, no pages would mean all. */
	if (pages)
		unmap_mapping_pages(mssd->inode->i_mapping, first, pages, true);
}

static bool is_hole(const struct ppt_run *run)
{
	return !run->page && !run->huge;
}

/* The zone window is all 2 MiB pages, which tells its page 0 from a hole. */
static int translate(const struct mssd *mssd, pgoff_t index, struct ppt_run *run)
{
	int error = 0;

	if (index < MSSD_ZONE_WINDOW_PAGE) {
		error = mssd_lookup(mssd, index, run);
	} else {
		run->page = index - MSSD_ZONE_WINDOW_PAGE;
		run->huge = true;
	}
	return !error && !is_hole(run) && mssd_is_poisoned(mssd, run->page, 1) ? -EIO : error;
}

static struct mutex *slot_lock(struct mssd *mssd, const struct vm_fault *vmf)
{
	return &mssd->slots[hash_long(vmf->address >> PMD_SHIFT, ilog2(MSSD_SLOT_LOCKS))].lock;
}

/* The zone window needs no log's lock, since no change shoots it down. */
static struct rw_semaphore *log_lock(struct mssd *mssd, const struct vm_fault *vmf)
{
	if (vmf->pgoff >= MSSD_ZONE_WINDOW_PAGE)
		return NULL;
	return &mssd->logs[ppt_log_at(&mssd->ppt, vmf->pgoff)].lock;
}

static void lock_slot(struct mssd *mssd, const struct vm_fault *vmf)
{
	percpu_down_read(&mssd->layout_lock);
	if (log_lock(mssd, vmf))
		down_read(log_lock(mssd, vmf));
	mutex_lock(slot_lock(mssd, vmf));
}

static void unlock_slot(struct mssd *mssd, const struct vm_fault *vmf)
{
	mutex_unlock(slot_lock(mssd, vmf));
	if (log_lock(mssd, vmf))
		up_read(log_lock(mssd, vmf));
	percpu_up_read(&mssd->layout_lock);
}

static pte_t entry_for(const struct small_fault *fault, const struct ppt_run *run)
{
	pte_t entry;

	if (is_hole(run))
		return pte_mkspecial(pte_wrprotect(pfn_pte(my_zero_pfn(0), fault->protection)));
	entry = pte_mkdevmap(pfn_pte(fault->mssd->zone.first_pfn + run->page, fault->protection));
	return pte_write(entry) ? pte_mkdirty(entry) : entry;
}

/* Maps up to `count` pages on one side, until one is mapped already or is of the other kind. */
static void map_neighbours(const struct small_fault *fault, pte_t *slot, long step, long count)
{
	const struct vm_fault *vmf = fault->vmf;
	long within = vmf->pgoff % PPT_GROUP_SPACE_PAGES;
	struct ppt_run run;
	long distance;

	if (is_hole(&fault->run))
		count = min_t(long, count, HOLE_REACH);
	/* The next group space is under another lock. */
	count = min(count, step > 0 ? (long)PPT_GROUP_SPACE_PAGES - 1 - within : within);
	for (distance = step; count--; distance += step) {
		if (!pte_none(ptep_get(slot + distance)) ||
		    translate(fault->mssd, vmf->pgoff + distance, &run) ||
		    is_hole(&run) != is_hole(&fault->run))
			return;
		set_pte_at(vmf->vma->vm_mm, vmf->address + distance * PAGE_SIZE, slot + distance,
			   entry_for(fault, &run));
	}
}

/*
 * Runs with the MMU's last-level table locked. vmf_insert_mixed() would lock it for each page, and
 * would map each read-only, at the price of a second fault.
 */
static int map_small_pages(pte_t *slot, unsigned long address, void *context)
{
	const struct small_fault *fault = context;
	const struct vm_area_struct *vma = fault->vmf->vma;
	unsigned long start = max(address & PMD_MASK, vma->vm_start);
	unsigned long end = pmd_addr_end(address, vma->vm_end);

	if (!pte_none(ptep_get(slot)))
		return 0;
	set_pte_at(vma->vm_mm, address, slot, entry_for(fault, &fault->run));
	map_neighbours(fault, slot, 1, (end - address) / PAGE_SIZE - 1);
	map_neighbours(fault, slot, -1, (address - start) / PAGE_SIZE);
	return 0;
}

static vm_fault_t mssd_fault(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct small_fault fault = {
		.vmf = vmf,
		.mssd = vma->vm_file->private_data,
		.protection = vm_get_page_prot(vma->vm_flags),
	};
	vm_fault_t result = VM_FAULT_NOPAGE;

	lock_slot(fault.mssd, vmf);
	/* Another thread has just mapped the whole slot. */
	if (pmd_devmap(READ_ONCE(*vmf->pmd)))
		goto unlock;
	if (translate(fault.mssd, vmf->pgoff, &fault.run) ||
	    (is_hole(&fault.run) && (vmf->flags & FAULT_FLAG_WRITE)))
		result = VM_FAULT_SIGBUS;
	else if (apply_to_page_range(vma->vm_mm, vmf->address, PAGE_SIZE, map_small_pages, &fault))
		result = VM_FAULT_OOM;
unlock:
	unlock_slot(fault.mssd, vmf);
	return result;
}

static vm_fault_t mssd_huge_fault(struct vm_fault *vmf, mssd_fault_size size)
{
	struct vm_area_struct *vma = vmf->vma;
	struct mssd *mssd = vma->vm_file->private_data;
	unsigned long start = vmf->address & PMD_MASK;
	pgoff_t index = vmf->pgoff - (vmf->address - start) / PAGE_SIZE;
	vm_fault_t result = VM_FAULT_FALLBACK;
	struct ppt_run run;
	pmd_t entry;

	if (size != MSSD_FAULT_SIZE_2M || start < vma->vm_start || start + PMD_SIZE > vma->vm_end ||
	    !IS_ALIGNED(index | mssd->zone.first_pfn, PPT_HUGE_PAGES))
		return VM_FAULT_FALLBACK;
	lock_slot(mssd, vmf);
	entry = READ_ONCE(*vmf->pmd);
	if ((pmd_none(entry) || pmd_devmap(entry)) && !translate(mssd, index, &run) && run.huge &&
	    !mssd_is_poisoned(mssd, run.page, PPT_HUGE_PAGES)) {
		pfn_t pfn = __pfn_to_pfn_t(mssd->zone.first_pfn + run.page, PFN_DEV | PFN_MAP);

		result = vmf_insert_pfn_pmd(vmf, pfn, vma->vm_flags & VM_WRITE);
	}
	unlock_slot(mssd, vmf);
	return result;
}

/* A store to a page that is mapped read-only: a zero page, or one that mprotect() has touched. */
static vm_fault_t mssd_pfn_mkwrite(struct vm_fault *vmf)
{
	if (!is_zero_pfn(pte_pfn(vmf->orig_pte)))
		return 0;
	/* The store faults again, and finds either a hole or a page that was reserved meanwhile. */
	mssd_shoot_down(vmf->vma->vm_file->private_data, vmf->pgoff, 1);
	return VM_FAULT_NOPAGE;
}

const struct vm_operations_struct mssd_vm_operations = {
	.fault = mssd_fault,
	.huge_fault = mssd_huge_fault,
	.pfn_mkwrite = mssd_pfn_mkwrite,
};
