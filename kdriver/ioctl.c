// SPDX-License-Identifier: MIT OR GPL-2.0
/* The ioctls. Each shoots its ranges down before it changes them, while faults have to wait. */
#include "mssd.h"

#include <linux/uaccess.h>

static_assert(MSSD_RESERVE_ZERO == PPT_RESERVE_ZERO && MSSD_NO_FLAG == PPT_NO_FLAG);

union argument {
	struct mssd_format format;
	struct mssd_reserve reserve;
	struct mssd_release release;
	struct mssd_pswap pswap;
	struct mssd_divide divide;
	struct mssd_grow grow;
};

static bool range_valid(u64 address, u64 bytes)
{
	return IS_ALIGNED(address | bytes, PAGE_SIZE) && address <= MSSD_VIRTUAL_BYTES &&
	       bytes <= MSSD_VIRTUAL_BYTES - address;
}

static int report_info(struct mssd *mssd, void __user *argument)
{
	struct mssd_info info = {
		.abi_version = MSSD_ABI_VERSION,
		.zone_bytes = mssd->zone.bytes,
		.virtual_bytes = MSSD_VIRTUAL_BYTES,
		.block_bytes = get_capacity(mssd->block.disk) << SECTOR_SHIFT,
	};

	percpu_down_read(&mssd->layout_lock);
	info.table_error = -mssd->table_error;
	if (!mssd->table_error)
		info.free_bytes = ppt_count_free_pages(&mssd->ppt) << PAGE_SHIFT;
	percpu_up_read(&mssd->layout_lock);
	return copy_to_user(argument, &info, sizeof(info)) ? -EFAULT : 0;
}

static int format(struct mssd *mssd, const struct mssd_format *request)
{
	u64 bytes = request->zone_bytes ? request->zone_bytes : mssd->zone.bytes;
	unsigned long page;
	int error;

	if (request->spare || !IS_ALIGNED(request->zone_bytes, PPT_HUGE_SIZE) ||
	    bytes > mssd->zone.bytes)
		return -EINVAL;
	if (atomic_read(&mssd->open_files) > 1)
		return -EBUSY;
	mssd_shoot_down(mssd, 0, PPT_VIRTUAL_PAGES);
	for_each_set_bit (page, mssd->poisoned, bytes >> PAGE_SHIFT)
		mssd_clear_poison(mssd, page);
	error = mssd_check_pages(mssd, 0, PPT_BITMAP_PAGE + ppt_bitmap_pages(bytes >> PAGE_SHIFT));
	if (!error)
		error = ppt_format(&mssd->ppt, mssd->zone.base, bytes, mssd->zone.dax);
	if (!error)
		error = mssd_start_table(mssd);
	if (!error)
		WRITE_ONCE(mssd->table_error, 0);
	return error;
}

/* It changes no translation, so it shoots nothing down. */
static int divide(struct mssd *mssd, const struct mssd_divide *request)
{
	bool was_divided = mssd->ppt.groups;
	int error;

	if (request->spare)
		return -EINVAL;
	if (mssd->table_error)
		return mssd->table_error;
	mssd_forget_idle_pins(mssd);
	error = ppt_divide(&mssd->ppt, request->groups);
	return error || was_divided ? error : mssd_start_table(mssd);
}

/* Nor does this. */
static int grow(struct mssd *mssd, const struct mssd_grow *request)
{
	u64 pages = mssd->ppt.pages;
	u64 end = request->zone_bytes >> PAGE_SHIFT;
	int error;

	if (request->spare || !IS_ALIGNED(request->zone_bytes, PPT_HUGE_SIZE) ||
	    request->zone_bytes > mssd->zone.bytes)
		return -EINVAL;
	if (mssd->table_error)
		return mssd->table_error;
	error = mssd_check_pages(mssd, end - ppt_bitmap_pages(end), ppt_bitmap_pages(end));
	if (!error)
		error = ppt_grow(&mssd->ppt, request->zone_bytes);
	return error || mssd->ppt.pages == pages ? error : mssd_start_table(mssd);
}

/* Pages that are backed already keep their mappings. */
static int shoot_down_holes(struct mssd *mssd, u64 at, u64 end)
{
	u64 holes_from = at;
	struct ppt_run run;

	while (at < end) {
		int error = mssd_lookup(mssd, at, &run);

		if (error)
			return error;
		if (run.page) {
			mssd_shoot_down(mssd, holes_from, at - holes_from);
			holes_from = min(at + run.pages, end);
		}
		at += run.pages;
		if (IS_ALIGNED(at, PPT_HUGE_PAGES))
			cond_resched();
	}
	mssd_shoot_down(mssd, holes_from, end - holes_from);
	return 0;
}

static int reserve(struct mssd *mssd, struct mssd_reserve *request)
{
	struct ppt_reservation reservation = {
		.first = request->address >> PAGE_SHIFT,
		.pages = request->bytes >> PAGE_SHIFT,
		.keep_free = request->keep_free_bytes >> PAGE_SHIFT,
		.flags = request->flags,
	};
	u64 added = 0;
	int error;

	if (!range_valid(request->address, request->bytes) ||
	    !IS_ALIGNED(request->keep_free_bytes, PAGE_SIZE) ||
	    (request->flags & ~MSSD_RESERVE_ZERO) || request->spare)
		return -EINVAL;
	error = shoot_down_holes(mssd, reservation.first, reservation.first + reservation.pages);
	if (!error)
		error = ppt_reserve(&mssd->ppt, &reservation, &added);
	request->added_bytes = added << PAGE_SHIFT;
	return error;
}

static int release(struct mssd *mssd, const struct mssd_release *request)
{
	u64 first = request->address >> PAGE_SHIFT;
	u64 pages = request->bytes >> PAGE_SHIFT;
	int error;

	if (!range_valid(request->address, request->bytes))
		return -EINVAL;
	mssd_shoot_down(mssd, first, pages);
	error = mssd_find_pins(mssd, first, pages);
	return error ? error : ppt_release(&mssd->ppt, first, pages);
}

static int check_swap(const struct mssd *mssd, const struct ppt_swap *swap)
{
	struct ppt_run run;

	if (swap->flag < MSSD_VIRTUAL_BYTES && mssd->any_poison &&
	    (mssd_lookup(mssd, swap->flag >> PAGE_SHIFT, &run) ||
	     mssd_is_poisoned(mssd, run.page, 1)))
		return -EIO;
	return mssd_check_tables(mssd, swap->a, swap->pages)
		       ?: mssd_check_tables(mssd, swap->b, swap->pages);
}

static int pswap(struct mssd *mssd, struct mssd_pswap *request)
{
	struct ppt_swap swap = {
		.a = request->a >> PAGE_SHIFT,
		.b = request->b >> PAGE_SHIFT,
		.pages = request->bytes >> PAGE_SHIFT,
		.flag = request->flag,
	};
	int error;

	/* ppt_pswap() checks the overlap and the flag. */
	if (!range_valid(request->a, request->bytes) || !range_valid(request->b, request->bytes))
		return -EINVAL;
	error = check_swap(mssd, &swap);
	if (error)
		return error;
	mssd_shoot_down(mssd, swap.a, swap.pages);
	mssd_shoot_down(mssd, swap.b, swap.pages);
	return ppt_pswap(&mssd->ppt, &swap, &request->exchanged_entries);
}

static int change_layout(struct mssd *mssd, unsigned int command, union argument *request)
{
	int error;

	percpu_down_write(&mssd->layout_lock);
	if (command == MSSD_IOC_FORMAT)
		error = format(mssd, &request->format);
	else if (command == MSSD_IOC_DIVIDE)
		error = divide(mssd, &request->divide);
	else
		error = grow(mssd, &request->grow);
	percpu_up_write(&mssd->layout_lock);
	return error;
}

static struct ppt_logs logs_of(const struct mssd *mssd, u64 address, u64 bytes)
{
	return ppt_logs_of(&mssd->ppt, address >> PAGE_SHIFT, bytes >> PAGE_SHIFT);
}

static struct ppt_logs logs_to_lock(const struct mssd *mssd, unsigned int command,
				    const union argument *request)
{
	if (command == MSSD_IOC_RESERVE)
		return logs_of(mssd, request->reserve.address, request->reserve.bytes);
	if (command == MSSD_IOC_RELEASE)
		return logs_of(mssd, request->release.address, request->release.bytes);
	return ppt_join_logs(logs_of(mssd, request->pswap.a, request->pswap.bytes),
			     logs_of(mssd, request->pswap.b, request->pswap.bytes));
}

static int change_under(struct mssd *mssd, struct ppt_logs logs, unsigned int command,
			union argument *request)
{
	int error = mssd_lock_logs(mssd, logs);

	if (error)
		return error;
	mssd_forget_idle_pins(mssd);
	if (command == MSSD_IOC_RESERVE)
		error = reserve(mssd, &request->reserve);
	else if (command == MSSD_IOC_RELEASE)
		error = release(mssd, &request->release);
	else
		error = pswap(mssd, &request->pswap);
	mssd_unlock_logs(mssd, logs);
	return error;
}

static int change_table(struct mssd *mssd, unsigned int command, union argument *request)
{
	int error;

	percpu_down_read(&mssd->layout_lock);
	error = mssd->table_error;
	if (!error) {
		error = change_under(mssd, logs_to_lock(mssd, command, request), command, request);
		/* Another log may have the pages that are kept for these two. */
		if (error == -ENOSPC && command != MSSD_IOC_RESERVE && mssd->ppt.groups)
			error = change_under(mssd, ppt_all_logs(&mssd->ppt), command, request);
	}
	percpu_up_read(&mssd->layout_lock);
	return error;
}

long mssd_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	struct mssd *mssd = file->private_data;
	void __user *user = (void __user *)argument;
	size_t size = _IOC_SIZE(command);
	bool answers = _IOC_DIR(command) & _IOC_READ;
	union argument request;
	int error;

	switch (command) {
	case MSSD_IOC_INFO:
		return report_info(mssd, user);
	case MSSD_IOC_RESCAN:
		mssd_rescan_block_device(&mssd->block);
		return 0;
	case MSSD_IOC_FORMAT:
	case MSSD_IOC_DIVIDE:
	case MSSD_IOC_GROW:
	case MSSD_IOC_RESERVE:
	case MSSD_IOC_RELEASE:
	case MSSD_IOC_PSWAP:
		break;
	default:
		return -ENOTTY;
	}
	if (!(file->f_mode & FMODE_WRITE))
		return -EBADF;
	/* Writing it straight back refuses a read-only argument before anything has changed. */
	if (copy_from_user(&request, user, size) || (answers && copy_to_user(user, &request, size)))
		return -EFAULT;
	if (command == MSSD_IOC_FORMAT || command == MSSD_IOC_DIVIDE || command == MSSD_IOC_GROW)
		return change_layout(mssd, command, &request);
	error = change_table(mssd, command, &request);
	if (!error && answers && copy_to_user(user, &request, size))
		return -EFAULT;
	return error;
}
