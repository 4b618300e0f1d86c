/*
 * ulibfs: the mssdfs file system as a library.
 *
 * Each call is its POSIX namesake with the volume first, and fails as Linux does: -1 (or NULL) and
 * errno. Paths start at the volume's root, which is also what AT_FDCWD means. A call that has
 * returned is durable. Any thread may make any call, and any number of processes may mount one
 * volume; a child of fork() inherits the mount and shares its open files.
 *
 * Descriptors and DIR streams belong to their volume: never pass them to the C library.
 */
#ifndef ULIBFS_ULIBFS_H_
#define ULIBFS_ULIBFS_H_

#include <dirent.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/types.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

struct statx;
struct timespec;

typedef struct ulibfs_volume ulibfs_volume;

/* This thread's last failure, in words. Valid until its next call. */
const char* ulibfs_last_error(void);

/* ---- Volumes ---- */

#define ULIBFS_MODE_SYNC 0
#define ULIBFS_MODE_STRICT 1
#define ULIBFS_SPLIT_ADAPTIVE 0

/* Zero means the default in every field. */
struct ulibfs_mkfs_options {
  uint64_t memory_zone_bytes; /* rounded up to 2 MiB; by default 1 GiB, or a device's size */
  uint64_t block_zone_bytes;  /* rounded up to 4 KiB; by default 4 GiB, or a device's size */
  const char* memory_path;    /* keep the zone in this file or device, and link to it */
  const char* block_path;
  uint32_t mode;  /* ULIBFS_MODE_... */
  uint32_t split; /* ULIBFS_SPLIT_ADAPTIVE, or a power of two from 4 KiB to 1 MiB */
  uint32_t force; /* overwrite what is there, unless it is in use */
  uint32_t spare32;
  /* Told how far the images are written. Any result but 0 ends mkfs with ECANCELED. */
  int (*progress)(void* context, uint64_t done_bytes, uint64_t total_bytes);
  void* context;
  uint64_t spare[6];
};

struct ulibfs_zone_info {
  uint64_t bytes;
  uint64_t free_bytes;
};

/* What the block path does without. It is then slower, and keeps every promise. */
#define ULIBFS_NO_IO_URING 1U
#define ULIBFS_NO_DIRECT_IO 2U

/* What the platform saves of a memory zone in DAX memory when the power fails. */
#define ULIBFS_DOMAIN_NONE 0U              /* the zone is not DAX memory */
#define ULIBFS_DOMAIN_VOLATILE 1U          /* nothing: the class is "emulated" */
#define ULIBFS_DOMAIN_UNKNOWN 2U           /* the platform does not say */
#define ULIBFS_DOMAIN_MEMORY_CONTROLLER 3U /* stores that have been flushed */
#define ULIBFS_DOMAIN_CPU_CACHE 4U         /* the caches too, so no flush is made */

struct ulibfs_volume_info {
  uint32_t format_version;
  uint32_t mode;
  uint32_t split;
  uint32_t fallbacks;     /* ULIBFS_NO_... */
  const char* durability; /* "cacheline", "page" or "emulated" */
  const char* back_end;   /* "file" or "driver" */
  struct ulibfs_zone_info memory_zone;
  struct ulibfs_zone_info block_zone;
  /* Bytes of file data since mkfs: what writes sent down each path, and what moved afterwards. */
  uint64_t byte_path_bytes;
  uint64_t block_path_bytes;
  uint64_t written_back_bytes;
  uint64_t inodes; /* in use */
  /* These two are shared by the volume's processes, and start afresh when the last has gone. */
  struct ulibfs_zone_info cache;
  uint64_t write_back_errors;  /* transfers that failed, and whose data stayed in memory */
  uint64_t scrub_due;          /* 1 from an unsafe shutdown under the volume until the next scrub */
  uint64_t persistence_domain; /* ULIBFS_DOMAIN_... */
  uint64_t spare[11];
};

/* Where file data is. A page with bytes in both zones counts in each. */
struct ulibfs_placement_info {
  uint64_t memory_bytes;
  uint64_t flash_bytes;
  uint64_t files_in_memory;
  uint64_t files_on_flash;
  uint64_t files_in_both;
  uint64_t flash_metadata_bytes; /* of the whole volume, and 0 for one file */
  uint64_t spare[10];
};

/* `volume` is a directory, made if it is missing, or the driver's device. `options` may be NULL. */
int ulibfs_mkfs(const char* volume, const struct ulibfs_mkfs_options* options);

#define ULIBFS_FSCK_REPAIR 1U
#define ULIBFS_FSCK_FORCE 2U   /* repair even if that loses or changes more than one file */
#define ULIBFS_FSCK_NO_UNDO 4U /* write no undo file */
/* With ULIBFS_FSCK_REPAIR: pairs zones that are refused with ESTALE. Files may have wrong bytes. */
#define ULIBFS_FSCK_ACCEPT_ZONES 0x100U

/* What ulibfs_fsck returns, as fsck(8) does. */
#define ULIBFS_FSCK_CLEAN 0
#define ULIBFS_FSCK_REPAIRED 1
#define ULIBFS_FSCK_PROBLEMS_LEFT 4

/*
 * Checks a volume that nobody has mounted, and calls `report` (unless NULL) for each problem. It
 * changes nothing without ULIBFS_FSCK_REPAIR. Returns -1 if it could not check.
 */
int ulibfs_fsck(const char* volume, unsigned int flags,
                void (*report)(void* context, const char* problem), void* context);

/* What a repair does to a file or directory. */
#define ULIBFS_FATE_SUSPECT 0 /* it keeps all that it had, but some of that may be wrong */
#define ULIBFS_FATE_MOVED 1   /* it is whole, under another name */
#define ULIBFS_FATE_CHANGED 2 /* some of its contents are gone, or may be another's */
#define ULIBFS_FATE_LOST 3

/* The strings last until the function that is given them returns. */
struct ulibfs_fsck_loss {
  uint64_t fate;
  uint64_t inode;       /* 0 if it is not known */
  const char* path;     /* the name that it had; NULL if that is not known */
  const char* new_path; /* where it is afterwards; NULL if it stays or is lost */
  const char* why;
  const char* text; /* all of the above, in one line */
};

/* Zeros are the defaults. The functions are called before the volume changes. */
struct ulibfs_fsck_options {
  uint64_t flags;
  const char* undo_path; /* by default in the volume's directory, or else in /var/tmp */
  void (*problem)(void* context, const char* problem);
  void (*loss)(void* context, const struct ulibfs_fsck_loss* loss); /* NULL: told as a problem */
  void (*undo_saved)(void* context, const char* path);
  void* context;
  uint64_t spare[4];
};

/* Problems are left, nothing has changed, and a repair needs ULIBFS_FSCK_FORCE. */
#define ULIBFS_FSCK_NEEDS_FORCE 32

/* As ulibfs_fsck, but it may also return ULIBFS_FSCK_NEEDS_FORCE. `options` may be NULL. */
int ulibfs_fsck_with(const char* volume, const struct ulibfs_fsck_options* options);
/* Takes a repair back. It fails with ESTALE if the volume has changed since. */
int ulibfs_undo_repair(const char* volume, const char* undo_path);

/*
 * Turns on the format's newer features, all or nothing, on a volume that is not in use. Returns 1,
 * or 0 if it had them already. Older releases refuse the volume afterwards.
 */
int ulibfs_upgrade(const char* volume);

/* A volume of format 1 is EOPNOTSUPP without this, which does ulibfs_upgrade in the same step. */
#define ULIBFS_GROW_UPGRADE 1U

/* The sizes are new totals, and are rounded up as by mkfs. Zero leaves a zone as it is. */
struct ulibfs_grow_options {
  uint64_t memory_zone_bytes;
  uint64_t block_zone_bytes;
  uint64_t flags; /* ULIBFS_GROW_... */
  uint64_t spare[5];
};

/*
 * Gives a volume larger zones, all or nothing. Images are enlarged, and a device must have the
 * room. The volume may be in use, or be a service's socket, unless the memory zone grows: that is
 * EBUSY. Returns 1, or 0 if it had these sizes already.
 */
int ulibfs_grow(const char* volume, const struct ulibfs_grow_options* options);

struct ulibfs_snapshot_info {
  char name[256];
  int64_t created;    /* nanoseconds since 1970 */
  uint64_t own_bytes; /* of flash that no other snapshot and no file has */
  uint64_t spare[6];
};

/*
 * A snapshot shows one instant of the whole volume, and lies wholly on flash. Mounting VOL@NAME
 * reads it. Deleting one that is mounted is EBUSY.
 */
int ulibfs_snapshot_create(ulibfs_volume* volume, const char* name);
int ulibfs_snapshot_delete(ulibfs_volume* volume, const char* name);
/* Tells `visit` of each, from the oldest on. This and the next need only the block zone. */
int ulibfs_snapshot_list(const char* volume,
                         void (*visit)(void* context, const struct ulibfs_snapshot_info* snapshot),
                         void* context);
/* Makes a volume that is not in use what the snapshot shows. Every snapshot stays. */
int ulibfs_snapshot_rollback(const char* volume, const char* name);

struct ulibfs_damage {
  const char* path; /* NULL if the file has no name, or the damage is the volume's own */
  uint64_t inode;   /* 0 for the volume's own */
  uint64_t offset;
  uint64_t length; /* 0 for metadata, which is for `mssdfs fsck --repair` */
};

/* Zeros are the defaults. */
struct ulibfs_scrub_options {
  uint64_t bytes_per_second; /* the most that it reads */
  void (*progress)(void* context, uint64_t checked_bytes);
  /* It hears, at the end, of all that could not be mended. */
  void (*damaged)(void* context, const struct ulibfs_damage* damage);
  void* context;
  uint64_t spare[4];
};

struct ulibfs_scrub_totals {
  uint64_t checked_bytes;
  uint64_t repaired;          /* pages */
  uint64_t unprotected_bytes; /* on flash, for whose checksums there is no room */
  uint64_t spare[5];
};

/*
 * Checks both zones against their checksums while others go on, mends what it can, and seals what
 * nobody is writing. It returns what ulibfs_fsck does. Either pointer may be NULL.
 */
int ulibfs_scrub(ulibfs_volume* volume, const struct ulibfs_scrub_options* options,
                 struct ulibfs_scrub_totals* totals);

/*
 * `volume` may also be VOL@NAME, or the socket of `mssdfs serve`.
 * `options` is NULL or a comma-separated list:
 *   ro, rw               with ro, a call that would change the volume is EROFS
 *   split=adaptive|SIZE  overrides the volume's own
 *   cache=SIZE           the host cache, if this is the volume's first mount; 0 for none
 *   copies=SIZE          the most host memory for copies of mapped pages
 *   pager=on|off         whether a large mapping may start `mssdfs pager`, to be paged on demand
 *   discard=on|off       whether the device is told of freed flash
 *   background=on|off    off starts no thread: no read-ahead, and write-back only when needed
 *   seal=SECONDS|off     how often this mount seals the memory zone with checksums
 */
ulibfs_volume* ulibfs_mount(const char* volume, const char* options);
/* Closes what is still open. No other call on the volume may be running. */
int ulibfs_unmount(ulibfs_volume* volume);
int ulibfs_info(ulibfs_volume* volume, struct ulibfs_volume_info* info);

/* The memory that `mssdfs serve` keeps for files, in the device and in the host. */
struct ulibfs_service_info {
  uint64_t device_ram_bytes;
  uint64_t device_ram_used;
  uint64_t host_cache_bytes;
  uint64_t host_cache_used;
  uint64_t files_in_device;
  uint64_t files_in_host;
  uint64_t queues; /* files that are open and have been used */
  uint64_t clients;
  uint64_t device_cpus;
  /* On the sim back end: what the model has been sent, the journals' part, and what it programmed.
   */
  uint64_t device_write_bytes;
  uint64_t journal_write_bytes;
  uint64_t flash_write_bytes;
  uint64_t spare[4];
};

/* ENOTSOCK unless the volume was mounted by giving the socket of `mssdfs serve`. */
int ulibfs_describe_service(ulibfs_volume* volume, struct ulibfs_service_info* info);

/* In the place of a descriptor, in the next two calls. */
#define ULIBFS_ALL_FILES (-2)
int ulibfs_placement(ulibfs_volume* volume, int fd, struct ulibfs_placement_info* placement);
/* Moves data to flash now, and frees its memory. What is being viewed or written meanwhile stays.
 */
int ulibfs_write_back(ulibfs_volume* volume, int fd);
/* Waits for this mount's write-back, compaction, discards and read-ahead. Durability never needs
 * it. */
int ulibfs_quiesce(ulibfs_volume* volume);

/* Reads a size such as 512M, 4g, 4GiB, 1.5G or plain bytes. Every unit is a power of 1024. */
int ulibfs_parse_size(const char* text, uint64_t* bytes);

int ulibfs_statfs(ulibfs_volume* volume, const char* path, struct statfs* status);
int ulibfs_fstatfs(ulibfs_volume* volume, int fd, struct statfs* status);
int ulibfs_statvfs(ulibfs_volume* volume, const char* path, struct statvfs* status);
int ulibfs_fstatvfs(ulibfs_volume* volume, int fd, struct statvfs* status);

/*
 * Asking the kernel who the caller is would cost more than most calls, so the user, the groups and
 * the umask are read at mount, and at the first call in a child of fork(). Call this after changing
 * them at any other time.
 */
int ulibfs_refresh_credentials(ulibfs_volume* volume);
/* Sets the mask for this mount alone. */
mode_t ulibfs_umask(ulibfs_volume* volume, mode_t mask);

/* ---- Descriptors ---- */

int ulibfs_open(ulibfs_volume* volume, const char* path, int flags, mode_t mode);
int ulibfs_openat(ulibfs_volume* volume, int dirfd, const char* path, int flags, mode_t mode);
int ulibfs_creat(ulibfs_volume* volume, const char* path, mode_t mode);
/* A new open file for the same inode, as from opening /proc/self/fd/N. It may have no name. */
int ulibfs_reopen(ulibfs_volume* volume, int fd, int flags);
int ulibfs_close(ulibfs_volume* volume, int fd);
int ulibfs_dup(ulibfs_volume* volume, int fd);
int ulibfs_dup2(ulibfs_volume* volume, int fd, int new_fd);
/* F_DUPFD[_CLOEXEC], F_GETFD, F_SETFD, F_GETFL, F_SETFL, and F_[OFD_]GETLK, SETLK and SETLKW. */
int ulibfs_fcntl(ulibfs_volume* volume, int fd, int command, ...);
int ulibfs_flock(ulibfs_volume* volume, int fd, int operation);

/* ---- Data ---- */

ssize_t ulibfs_read(ulibfs_volume* volume, int fd, void* buffer, size_t count);
ssize_t ulibfs_write(ulibfs_volume* volume, int fd, const void* buffer, size_t count);
ssize_t ulibfs_pread(ulibfs_volume* volume, int fd, void* buffer, size_t count, off_t offset);
ssize_t ulibfs_pwrite(ulibfs_volume* volume, int fd, const void* buffer, size_t count,
                      off_t offset);
ssize_t ulibfs_readv(ulibfs_volume* volume, int fd, const struct iovec* parts, int count);
ssize_t ulibfs_writev(ulibfs_volume* volume, int fd, const struct iovec* parts, int count);
ssize_t ulibfs_preadv(ulibfs_volume* volume, int fd, const struct iovec* parts, int count,
                      off_t offset);
ssize_t ulibfs_pwritev(ulibfs_volume* volume, int fd, const struct iovec* parts, int count,
                       off_t offset);

/*
 * pread with no copy where the bytes lie contiguously in the memory zone: *data then points at
 * them, and stays valid until `fd` is closed or anyone changes the file. Otherwise the bytes are
 * copied to `scratch`, which holds `count`, and *data points there.
 */
ssize_t ulibfs_pread_view(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
                          const void** data);

off_t ulibfs_lseek(ulibfs_volume* volume, int fd, off_t offset, int whence);
int ulibfs_truncate(ulibfs_volume* volume, const char* path, off_t length);
int ulibfs_ftruncate(ulibfs_volume* volume, int fd, off_t length);
/* Modes: 0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE and FALLOC_FL_ZERO_RANGE. */
int ulibfs_fallocate(ulibfs_volume* volume, int fd, int mode, off_t offset, off_t length);
int ulibfs_fsync(ulibfs_volume* volume, int fd);
int ulibfs_fdatasync(ulibfs_volume* volume, int fd);
int ulibfs_sync(ulibfs_volume* volume);

/*
 * As FICLONERANGE: gives `to` the bytes of `from`, and shares their flash until either is written.
 * The offsets are multiples of 4 KiB, and so is the length unless both files end there. A length
 * of 0 means up to the end of `from`.
 */
int ulibfs_clone_range(ulibfs_volume* volume, int from, off_t from_offset, int to, off_t to_offset,
                       off_t length);

/*
 * Exchanges `length` bytes of two files, all or nothing, and copies no data. Both descriptors are
 * open for reading and writing, without O_APPEND. The offsets and the length are multiples of
 * 4 KiB, each range lies within its file, and two ranges of one file do not overlap (EINVAL).
 */
int ulibfs_swap_range(ulibfs_volume* volume, int fd_a, off_t offset_a, int fd_b, off_t offset_b,
                      off_t length);

/*
 * ---- Mappings ----
 *
 * Use these in place of the kernel's calls wherever the addresses may hold a file of the volume;
 * they pass any others on. Unmounting ends the shared mappings and the private read-only ones.
 */

/* These two return MAP_FAILED. */
void* ulibfs_mmap(ulibfs_volume* volume, void* address, size_t length, int protection, int flags,
                  int fd, off_t offset);
void* ulibfs_mremap(ulibfs_volume* volume, void* address, size_t old_length, size_t new_length,
                    int flags, void* new_address);
/* If the stores cannot be written to the file, it fails and the mapping stays. */
int ulibfs_munmap(ulibfs_volume* volume, void* address, size_t length);
int ulibfs_msync(ulibfs_volume* volume, void* address, size_t length, int flags);
int ulibfs_mprotect(ulibfs_volume* volume, void* address, size_t length, int protection);
int ulibfs_madvise(ulibfs_volume* volume, void* address, size_t length, int advice);

/* ---- Attributes ---- */

int ulibfs_stat(ulibfs_volume* volume, const char* path, struct stat* status);
int ulibfs_lstat(ulibfs_volume* volume, const char* path, struct stat* status);
int ulibfs_fstat(ulibfs_volume* volume, int fd, struct stat* status);
int ulibfs_fstatat(ulibfs_volume* volume, int dirfd, const char* path, struct stat* status,
                   int flags);
/* Always gives STATX_BASIC_STATS and STATX_BTIME. */
int ulibfs_statx(ulibfs_volume* volume, int dirfd, const char* path, int flags, unsigned int mask,
                 struct statx* status);
int ulibfs_access(ulibfs_volume* volume, const char* path, int mode);
int ulibfs_faccessat(ulibfs_volume* volume, int dirfd, const char* path, int mode, int flags);
int ulibfs_chmod(ulibfs_volume* volume, const char* path, mode_t mode);
int ulibfs_fchmod(ulibfs_volume* volume, int fd, mode_t mode);
int ulibfs_fchmodat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode, int flags);
int ulibfs_chown(ulibfs_volume* volume, const char* path, uid_t owner, gid_t group);
int ulibfs_lchown(ulibfs_volume* volume, const char* path, uid_t owner, gid_t group);
int ulibfs_fchown(ulibfs_volume* volume, int fd, uid_t owner, gid_t group);
int ulibfs_fchownat(ulibfs_volume* volume, int dirfd, const char* path, uid_t owner, gid_t group,
                    int flags);
int ulibfs_utimensat(ulibfs_volume* volume, int dirfd, const char* path,
                     const struct timespec* times, int flags);
int ulibfs_futimens(ulibfs_volume* volume, int fd, const struct timespec* times);

/*
 * ---- Extended attributes ----
 *
 * In the namespaces user, trusted and security. The *at forms take AT_SYMLINK_NOFOLLOW and
 * AT_EMPTY_PATH, with which `dirfd` may have been opened with O_PATH.
 */

ssize_t ulibfs_getxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                        size_t size);
ssize_t ulibfs_lgetxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                         size_t size);
ssize_t ulibfs_fgetxattr(ulibfs_volume* volume, int fd, const char* name, void* value, size_t size);
ssize_t ulibfs_getxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                          const char* name, void* value, size_t size);
ssize_t ulibfs_listxattr(ulibfs_volume* volume, const char* path, char* names, size_t size);
ssize_t ulibfs_llistxattr(ulibfs_volume* volume, const char* path, char* names, size_t size);
ssize_t ulibfs_flistxattr(ulibfs_volume* volume, int fd, char* names, size_t size);
ssize_t ulibfs_listxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                           char* names, size_t size);
int ulibfs_setxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                    size_t size, int flags);
int ulibfs_lsetxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                     size_t size, int flags);
int ulibfs_fsetxattr(ulibfs_volume* volume, int fd, const char* name, const void* value,
                     size_t size, int flags);
int ulibfs_setxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                      const char* name, const void* value, size_t size, int flags);
int ulibfs_removexattr(ulibfs_volume* volume, const char* path, const char* name);
int ulibfs_lremovexattr(ulibfs_volume* volume, const char* path, const char* name);
int ulibfs_fremovexattr(ulibfs_volume* volume, int fd, const char* name);
int ulibfs_removexattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                         const char* name);

/* ---- Names ---- */

int ulibfs_mkdir(ulibfs_volume* volume, const char* path, mode_t mode);
int ulibfs_mkdirat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode);
/* A FIFO, socket or device is only a node here: opening it without O_PATH is ENXIO. */
int ulibfs_mknod(ulibfs_volume* volume, const char* path, mode_t mode, dev_t device);
int ulibfs_mknodat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode, dev_t device);
int ulibfs_mkfifo(ulibfs_volume* volume, const char* path, mode_t mode);
int ulibfs_mkfifoat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode);
int ulibfs_rmdir(ulibfs_volume* volume, const char* path);
int ulibfs_unlink(ulibfs_volume* volume, const char* path);
int ulibfs_unlinkat(ulibfs_volume* volume, int dirfd, const char* path, int flags);
int ulibfs_link(ulibfs_volume* volume, const char* from, const char* to);
int ulibfs_linkat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                  const char* to, int flags);
int ulibfs_symlink(ulibfs_volume* volume, const char* target, const char* path);
int ulibfs_symlinkat(ulibfs_volume* volume, const char* target, int dirfd, const char* path);
ssize_t ulibfs_readlink(ulibfs_volume* volume, const char* path, char* buffer, size_t size);
ssize_t ulibfs_readlinkat(ulibfs_volume* volume, int dirfd, const char* path, char* buffer,
                          size_t size);
int ulibfs_rename(ulibfs_volume* volume, const char* from, const char* to);
int ulibfs_renameat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                    const char* to);
/* Flags: RENAME_EXCHANGE, or any of RENAME_NOREPLACE and RENAME_WHITEOUT. */
int ulibfs_renameat2(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                     const char* to, unsigned int flags);

DIR* ulibfs_opendir(ulibfs_volume* volume, const char* path);
DIR* ulibfs_fdopendir(ulibfs_volume* volume, int fd);
struct dirent* ulibfs_readdir(ulibfs_volume* volume, DIR* stream);
void ulibfs_rewinddir(ulibfs_volume* volume, DIR* stream);
long ulibfs_telldir(ulibfs_volume* volume, DIR* stream);
void ulibfs_seekdir(ulibfs_volume* volume, DIR* stream, long position);
int ulibfs_dirfd(ulibfs_volume* volume, DIR* stream);
int ulibfs_closedir(ulibfs_volume* volume, DIR* stream);

/* ---- For servers ---- */

#define ULIBFS_ROOT_ID 1

/*
 * Gives a number that stands for the file as long as it exists, and its status unless that is NULL.
 * A last symbolic link is not followed, and an empty path means `dirfd`.
 */
int ulibfs_identify(ulibfs_volume* volume, int dirfd, const char* path, uint64_t* id,
                    struct stat* status);
/* ESTALE once the file is deleted. Only for a privileged caller. */
int ulibfs_open_by_id(ulibfs_volume* volume, uint64_t id, int flags);

struct ulibfs_caller {
  uid_t uid;
  gid_t gid;
  pid_t pid;      /* shown as the holder of the F_OFD_SETLK locks that it takes */
  int privileged; /* may do what root may, as when the server has checked the permissions itself */
};

/*
 * Makes the mount's calls those of `caller`, until ulibfs_refresh_credentials. No other call on the
 * volume may be running.
 */
int ulibfs_act_for(ulibfs_volume* volume, const struct ulibfs_caller* caller);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif /* ULIBFS_ULIBFS_H_ */
