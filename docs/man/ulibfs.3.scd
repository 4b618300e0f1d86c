ulibfs(3)

# NAME

ulibfs - the mssdfs file system as a library

# SYNOPSIS

```
#include <ulibfs/ulibfs.h>

ulibfs_volume *ulibfs_mount(const char *volume, const char *options);
int ulibfs_unmount(ulibfs_volume *volume);
const char *ulibfs_last_error(void);
int ulibfs_open(ulibfs_volume *volume, const char *path, int flags,
                mode_t mode);
```

Compile and link with *pkg-config --cflags --libs ulibfs*.

# DESCRIPTION

Most calls are their POSIX namesakes with the volume first. Paths start at the
volume's root. A call that has returned is durable, so *ulibfs_fsync* has only
the stores through mappings left to do. Metadata calls and appends are all or
nothing, and in strict mode so are overwrites.

Any thread may make any call, but no signal handler. Many processes may mount
one volume, and a child of *fork*(2) inherits the mount. Descriptors and
directory streams belong to their volume: never pass them to the C library.

Every process that can open a volume can write all of it. Users who do not
trust each other need *mssdfs-serve*(1).

_<ulibfs/ulibfs.hpp>_ wraps the calls for C++, and _<ulibfs/leveldb.h>_ is an
Env for LevelDB.

# CALLS OF ITS OWN

*ulibfs_mount*, *ulibfs_unmount*
	Start and end this process's use of a volume: a directory,
	_/dev/mssd0_, or the socket of a service. Unmounting closes what is
	still open.

*ulibfs_last_error*
	This thread's last failure in words: the call, the path and the cause.
	It is valid until the thread's next call.

*ulibfs_mkfs*
	Format a volume. Zero means the default in every field of the options.
	Their *progress* is first called when all checks have passed and
	nothing is yet overwritten, and then as the images are written. If it
	returns anything but 0, the files that were made are removed, and the
	call fails with ECANCELED.

*ulibfs_fsck*
	Check or repair a volume that nobody has mounted. The result is as for
	*fsck*(8), or -1.

*ulibfs_fsck_with*, *ulibfs_undo_repair*
	The same, with functions that are told of each file that a repair costs
	and of its undo file; and take a repair back. See *mssdfs-fsck*(1).

*ulibfs_scrub*
	Check a mounted volume against its checksums. See *mssdfs-scrub*(1).

*ulibfs_upgrade*
	Turn on the format's newer features. See *mssdfs-upgrade*(1).

*ulibfs_snapshot_create*, *ulibfs_snapshot_delete*, *ulibfs_snapshot_list*, *ulibfs_snapshot_rollback*
	See *mssdfs-snapshot*(1).

*ulibfs_clone_range*
	Share flash between two files, as FICLONERANGE does.

*ulibfs_grow*
	Give a volume larger zones. See *mssdfs-grow*(1).

*ulibfs_info*, *ulibfs_describe_service*, *ulibfs_placement*
	Describe a volume, a service's memory, and which zone holds a file's
	data. The *fallbacks* of a volume say whether the block path does
	without io_uring or O_DIRECT, since the library prints nothing.

*ulibfs_write_back*, *ulibfs_quiesce*
	Move data to flash now, and wait for this mount's background work.
	Durability needs neither.

*ulibfs_pread_view*
	Read with no copy, where the bytes are contiguous in the memory zone.

*ulibfs_swap_range*
	Exchange page-aligned ranges of two files, all or nothing, with no
	copy.

*ulibfs_reopen*
	Open a descriptor's file again, with new flags and its own offset.

*ulibfs_refresh_credentials*
	Read the user, the groups and the umask again. They are otherwise read
	at mount and after *fork*(2).

*ulibfs_getxattrat*, *ulibfs_listxattrat*, *ulibfs_setxattrat*, *ulibfs_removexattrat*
	Take a directory, a path and flags, as *fstatat*(2) does.

*ulibfs_identify*, *ulibfs_open_by_id*, *ulibfs_act_for*
	For servers: name a file by a number, open it by that, and make calls
	as another user.

*ulibfs_parse_size*
	Read a size such as 512M or 1.5G.

# POSIX CALLS

*ulibfs_access*, *ulibfs_chmod*, *ulibfs_chown*, *ulibfs_close*,
*ulibfs_closedir*, *ulibfs_creat*, *ulibfs_dirfd*, *ulibfs_dup*,
*ulibfs_dup2*, *ulibfs_faccessat*, *ulibfs_fallocate*, *ulibfs_fchmod*,
*ulibfs_fchmodat*, *ulibfs_fchown*, *ulibfs_fchownat*, *ulibfs_fcntl*,
*ulibfs_fdatasync*, *ulibfs_fdopendir*, *ulibfs_fgetxattr*,
*ulibfs_flistxattr*, *ulibfs_flock*, *ulibfs_fremovexattr*,
*ulibfs_fsetxattr*, *ulibfs_fstat*, *ulibfs_fstatat*, *ulibfs_fstatfs*,
*ulibfs_fstatvfs*, *ulibfs_fsync*, *ulibfs_ftruncate*, *ulibfs_futimens*,
*ulibfs_getxattr*, *ulibfs_lchown*, *ulibfs_lgetxattr*, *ulibfs_link*,
*ulibfs_linkat*, *ulibfs_listxattr*, *ulibfs_llistxattr*,
*ulibfs_lremovexattr*, *ulibfs_lseek*, *ulibfs_lsetxattr*, *ulibfs_lstat*,
*ulibfs_madvise*, *ulibfs_mkdir*, *ulibfs_mkdirat*, *ulibfs_mkfifo*,
*ulibfs_mkfifoat*, *ulibfs_mknod*, *ulibfs_mknodat*, *ulibfs_mmap*,
*ulibfs_mprotect*, *ulibfs_mremap*, *ulibfs_msync*, *ulibfs_munmap*,
*ulibfs_open*, *ulibfs_openat*, *ulibfs_opendir*, *ulibfs_pread*,
*ulibfs_preadv*, *ulibfs_pwrite*, *ulibfs_pwritev*, *ulibfs_read*,
*ulibfs_readdir*, *ulibfs_readlink*, *ulibfs_readlinkat*, *ulibfs_readv*,
*ulibfs_removexattr*, *ulibfs_rename*, *ulibfs_renameat*, *ulibfs_renameat2*,
*ulibfs_rewinddir*, *ulibfs_rmdir*, *ulibfs_seekdir*, *ulibfs_setxattr*,
*ulibfs_stat*, *ulibfs_statfs*, *ulibfs_statvfs*, *ulibfs_statx*,
*ulibfs_symlink*, *ulibfs_symlinkat*, *ulibfs_sync*, *ulibfs_telldir*,
*ulibfs_truncate*, *ulibfs_umask*, *ulibfs_unlink*, *ulibfs_unlinkat*,
*ulibfs_utimensat*, *ulibfs_write*, *ulibfs_writev*.

# MOUNT OPTIONS

The _options_ of *ulibfs_mount* are NULL, or a list with commas.

*ro*, *rw*
	With *ro*, a call that would change the volume is EROFS. Other mounts may
	still change it.

*split*=adaptive|_SIZE_
	Which writes take the block path; by default the volume's own setting.

*cache*=_SIZE_
	The host cache, if this is the volume's first mount; 0 for none.

*pager*=on|off
	Whether a large mapping may start *mssdfs-pager*(1), to be paged on demand.

*copies*=_SIZE_
	*ulibfs_mmap* fails with ENOMEM if the volume's shared copies of mapped
	pages, and the copy that it needs, would take more of the host's memory.
	The default is three quarters of the machine's or the cgroup's.

*discard*=on|off
	Whether the device is told of freed flash.

*seal*=_SECONDS_|off
	How often pages of the memory zone that are at rest get their checksums; by
	default 30.

*background*=on|off
	With off no thread is started: there is no read-ahead, and write-back
	only when it is needed.

# ERRORS

A call fails as on Linux, with -1, NULL or MAP_FAILED, and the same *errno*.
Besides:

*EUCLEAN*
	A structure is damaged. Unmount, and run *mssdfs-fsck*(1).

*ESTALE*
	From a mount or fsck: the two zones do not belong together. See
	*--accept-zones* in *mssdfs-fsck*(1), which is ULIBFS_FSCK_ACCEPT_ZONES.

*EIO*
	A block transfer failed, and the old content is still there. Or data is
	damaged: see *mssdfs-scrub*(1).

*ENOTCONN*
	The service has ended. Mount again.

# ENVIRONMENT

*ULIBFS_IO_URING*
	With the value off, io_uring is never tried.

# EXAMPLES

```
ulibfs_volume *volume = ulibfs_mount("vol", NULL);
if (volume == NULL)
    errx(1, "%s", ulibfs_last_error());
int fd = ulibfs_open(volume, "/greeting", O_WRONLY | O_CREAT, 0644);
if (fd < 0 || ulibfs_write(volume, fd, "hello", 5) < 0)
    errx(1, "%s", ulibfs_last_error());
ulibfs_unmount(volume);
```

# SEE ALSO

*mssdfs*(1), and _library.md_ and _mmap.md_ in the manual.
