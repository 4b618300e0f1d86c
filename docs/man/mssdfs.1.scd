mssdfs(1)

# NAME

mssdfs - a file system for memory-semantic SSDs

# SYNOPSIS

*mssdfs* _SUBCOMMAND_ [_OPTIONS_] [_ARGUMENTS_]

# DESCRIPTION

A memory-semantic SSD has a small byte-addressable memory zone in front of a
large block zone. mssdfs uses both from user space, and every call is durable
when it returns. It runs on image files, on DAX and block devices, or on its
own driver. Only *attach* and *detach* need root.

_VOL_ is a directory that holds _memory_ and _block_, each an image or a link
to a file or device; or _/dev/mssd0_; or the socket of *mssdfs serve*. _SIZE_
is such as 512M, 4g, 4GiB, 1.5G or plain bytes, and every unit is a power of
1024.

Results go to standard output. Errors go to standard error, as does progress
if that is a terminal.

# SUBCOMMANDS

*mssdfs-mkfs*(1)
	Format a volume.

*mssdfs-info*(1)
	Show a volume's settings, traffic and placement.

*mssdfs-stats*(1)
	Show a volume's calls, traffic and clients.

*mssdfs-fsck*(1)
	Check a volume, and repair it.

*mssdfs-scrub*(1)
	Check a volume in use against its checksums.

*mssdfs-upgrade*(1)
	Turn on the format's newer features.

*mssdfs-snapshot*(1)
	Keep an instant of a volume on flash, or return to one.

*mssdfs-grow*(1)
	Give a volume larger zones.

*mssdfs-run*(1)
	Run an unmodified program on a volume.

*mssdfs-mount*(1)
	Show a volume at a directory, through FUSE.

*mssdfs-serve*(1)
	Hold a volume for users who do not trust each other.

*mssdfs-pager*(1)
	Page a program's large mappings; the library starts it.

*mssdfs-ycsb*(1)
	Run YCSB's core workloads on LevelDB.

*mssdfs-bench*(1)
	Time mssdfs beside the hardware's limit and its peers.

*mssdfs-crashtest*(1)
	Check the images that power cuts could leave.

*mssdfs-vm*(1)
	Run a command in a QEMU guest that has the driver.

*mssdfs-doctor*(1)
	Say what this machine has and lacks.

*mssdfs-devices*(1)
	List the CXL, NVDIMM and NVMe devices.

*mssdfs-attach*(1)
	Load the driver on two namespaces.

*mssdfs-detach*(1)
	Unload the driver.

# OPTIONS

*-h*, *--help*
	List the subcommands. After one, show its options and an example.

*--version*
	Print the version.

# ENVIRONMENT

*TMPDIR*
	Holds scratch volumes; by default _/var/tmp_.

*ULIBFS_IO_URING*
	With the value off, io_uring is never tried. Set it in a sandbox that
	kills a process which tries.

# EXIT STATUS

0 for success, 1 for failure and 2 for wrong usage. *run* and *vm* return
their command's, and *fsck* and *scrub* have their own.

# EXAMPLES

```
mssdfs mkfs /dev/shm/vol --memory-zone 64M --block-zone 256M
mssdfs run /dev/shm/vol -- sh -c 'echo hello >/mssd/greeting'
mssdfs info /dev/shm/vol --files
```

# SEE ALSO

*ulibfs*(3), *mount.mssdfs*(8), *fsck.mssdfs*(8), *mssdfs-units*(7). The manual is the Markdown pages in _docs/_ of the source.
