// SPDX-License-Identifier: MIT OR GPL-2.0
/* /dev/mssd0: opening it, and mapping its two windows. */
#include "mssd.h"

#include <linux/fs_context.h>
#include <linux/huge_mm.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pagemap.h>
#include <linux/pseudo_fs.h>

#define MSSD_FS_MAGIC 0x4d535344 /* "MSSD" */

static int mssd_open(struct inode *inode, struct file *file)
{
	struct mssd *mssd = container_of(file->private_data, struct mssd, char_device);

	file->private_data = mssd;
	file->f_mapping = mssd->inode->i_mapping;
	atomic_inc(&mssd->open_files);
	return nonseekable_open(inode, file);
}

static int mssd_release(struct inode *inode, struct file *file)
{
	struct mssd *mssd = file->private_data;

	atomic_dec(&mssd->open_files);
	return 0;
}

static bool lies_within(struct vm_area_struct *vma, u64 first, u64 pages)
{
	u64 offset = vma->vm_pgoff - first;

	return offset < pages && vma_pages(vma) <= pages - offset;
}

static int mssd_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct mssd *mssd = file->private_data;

	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (lies_within(vma, MSSD_ZONE_WINDOW_PAGE, mssd->zone.bytes >> PAGE_SHIFT)) {
		if (vma->vm_flags & VM_WRITE)
			return -EACCES;
		vm_flags_clear(vma, VM_MAYWRITE);
	} else if (lies_within(vma, 0, PPT_VIRTUAL_PAGES)) {
		/* Each fault looks again, so no lock is needed. */
		int error = READ_ONCE(mssd->table_error);

		if (error)
			return error;
	} else {
		return -EINVAL;
	}
	vm_flags_set(vma, VM_MIXEDMAP | VM_HUGEPAGE | VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_ops = &mssd_vm_operations;
	return 0;
}

static const struct file_operations file_operations = {
	.owner = THIS_MODULE,
	.open = mssd_open,
	.release = mssd_release,
	.mmap = mssd_mmap,
	.get_unmapped_area = thp_get_unmapped_area,
	.unlocked_ioctl = mssd_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	MSSD_SUPPORTS_MAP_SYNC,
};

static int init_fs_context(struct fs_context *context)
{
	return init_pseudo(context, MSSD_FS_MAGIC) ? 0 : -ENOMEM;
}

/* Direct I/O into a mapping marks its pages dirty, which means nothing here. */
static const struct address_space_operations page_operations = {
	.dirty_folio = noop_dirty_folio,
};

/*
 * A futex that processes share is known by its page's owner and index, and a page without them
 * gives EFAULT. A page's place in the zone window never changes.
 */
static void set_page_owner(struct mssd *mssd, struct address_space *owner)
{
	unsigned long i;

	for (i = 0; i < mssd->zone.bytes >> PAGE_SHIFT; i++) {
		struct page *page = pfn_to_page(mssd->zone.first_pfn + i);

		page->mapping = owner;
		page->index = owner ? MSSD_ZONE_WINDOW_PAGE + i : 0;
		if (i % PPT_HUGE_PAGES == 0)
			cond_resched();
	}
}

/* Holds the shared inode. It has no owner, or its one mount would pin the module for ever. */
static struct file_system_type inode_home = {
	.name = KBUILD_MODNAME,
	.init_fs_context = init_fs_context,
	.kill_sb = kill_anon_super,
};

int mssd_add_char_device(struct mssd *mssd)
{
	int error;

	mssd->mount = kern_mount(&inode_home);
	if (IS_ERR(mssd->mount))
		return PTR_ERR(mssd->mount);
	mssd->inode = alloc_anon_inode(mssd->mount->mnt_sb);
	if (IS_ERR(mssd->inode)) {
		error = PTR_ERR(mssd->inode);
		goto unmount;
	}
	mssd->inode->i_flags |= S_DAX;
	mssd->inode->i_mapping->a_ops = &page_operations;
	set_page_owner(mssd, mssd->inode->i_mapping);
	mssd->char_device = (struct miscdevice){
		.minor = MISC_DYNAMIC_MINOR,
		.name = MSSD_NAME,
		.fops = &file_operations,
	};
	error = misc_register(&mssd->char_device);
	if (!error)
		return 0;
	set_page_owner(mssd, NULL);
	iput(mssd->inode);
unmount:
	kern_unmount(mssd->mount);
	return error;
}

void mssd_remove_char_device(struct mssd *mssd)
{
	misc_deregister(&mssd->char_device);
	set_page_owner(mssd, NULL);
	iput(mssd->inode);
	kern_unmount(mssd->mount);
}
