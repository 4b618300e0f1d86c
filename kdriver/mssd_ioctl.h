/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The interface of /dev/mssd0. Addresses and lengths are bytes of the virtual space, in multiples
 * of 4 KiB. Spare fields and unknown flags must be zero.
 *
 * mmap, MAP_SHARED only, has two windows:
 *   offset 0                 the virtual space. A hole reads as zeros and allocates nothing; a
 *                            store to a hole is SIGBUS.
 *   offset MSSD_ZONE_WINDOW  the memory zone as it lies on the media, read-only, so that a process
 *                            can walk the page table with no system call.
 *
 * In both, a page that the media has lost is SIGBUS. Releasing it has the device clear it, and it
 * is not used again unless that works. A call that needs a lost page of the table fails with EIO.
 */
#ifndef MSSD_IOCTL_H
#define MSSD_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define MSSD_ABI_VERSION 1
#define MSSD_ZONE_WINDOW (1ULL << 48)

struct mssd_info {
	__u32 abi_version;
	__s32 table_error; /* 0, or the errno with which the page table failed to open or recover */
	__u64 zone_bytes;
	__u64 free_bytes;
	__u64 virtual_bytes;
	__u64 block_bytes;
	__u64 spare[3];
};

struct mssd_format {
	__u64 zone_bytes; /* how much of the zone to use, a multiple of 2 MiB; 0 for all of it */
	__u64 spare;
};

#define MSSD_RESERVE_ZERO 1U /* without it, a new page holds whatever it held before */

struct mssd_reserve {
	__u64 address;
	__u64 bytes;
	__u64 keep_free_bytes; /* fail with ENOSPC rather than leave less than this free */
	__u32 flags;
	__u32 spare;
	__u64 added_bytes; /* out */
};

struct mssd_release {
	__u64 address;
	__u64 bytes;
};

#define MSSD_NO_FLAG (~0ULL)

struct mssd_pswap {
	__u64 a;
	__u64 b;
	__u64 bytes;
	/*
	 * MSSD_NO_FLAG, or the address of an aligned, backed 64-bit word outside both ranges. It is
	 * cleared first, and becomes 1 in the same atomic, durable step as the swap. It must
	 * stay backed meanwhile.
	 */
	__u64 flag;
	__u64 exchanged_entries; /* out: pairs of table entries */
};

struct mssd_divide {
	__u32 groups; /* from 1 to 64 */
	__u32 spare;
};

struct mssd_grow {
	__u64 zone_bytes; /* how much of the zone to use from now on, a multiple of 2 MiB */
	__u64 spare;
};

#define MSSD_IOCTL_TYPE 0xB9

#define MSSD_IOC_INFO _IOR(MSSD_IOCTL_TYPE, 0, struct mssd_info)
/* Writes an empty page table. EBUSY while the device has another open file. */
#define MSSD_IOC_FORMAT _IOW(MSSD_IOCTL_TYPE, 1, struct mssd_format)
/* Backs every hole in the range. ENOSPC changes nothing. */
#define MSSD_IOC_RESERVE _IOWR(MSSD_IOCTL_TYPE, 2, struct mssd_reserve)
#define MSSD_IOC_RELEASE _IOW(MSSD_IOCTL_TYPE, 3, struct mssd_release)
#define MSSD_IOC_PSWAP _IOWR(MSSD_IOCTL_TYPE, 4, struct mssd_pswap)
/*
 * Gives each of so many group spaces (see ppt_format.h) a log and a lock of its own, all or
 * nothing. No other process may be walking the table. It does nothing if the table has these
 * groups, and fails with EEXIST if it has another number. An older module fails with ENOTTY.
 */
#define MSSD_IOC_DIVIDE _IOW(MSSD_IOCTL_TYPE, 5, struct mssd_divide)
/*
 * Extends the page table over more of the zone, all or nothing. No other process may be walking the
 * table. It does nothing if the table has this size. An older module fails with ENOTTY.
 */
#define MSSD_IOC_GROW _IOW(MSSD_IOCTL_TYPE, 6, struct mssd_grow)
/* Gives /dev/mssd0n1 the size of its namespace, if that has been enlarged. */
#define MSSD_IOC_RESCAN _IO(MSSD_IOCTL_TYPE, 7)

#endif
