mssdfs-mkfs(1)

# NAME

mssdfs-mkfs - format a volume

# SYNOPSIS

*mssdfs mkfs* [_OPTIONS_] _VOL_

# DESCRIPTION

Formats _VOL_: a directory, which is made if it is missing, or _/dev/mssd0_.
It refuses a file or device that holds anything unless forced, and one that is
in use even then.

Where the memory zone lies decides the durability class, which is printed.

*cacheline*
	On device-DAX, a DAX mount or the driver. It survives a power cut. If
	the persistence domain is printed as unknown, the platform does not
	promise that, and the memory may be plain RAM.

*page*
	On a disk. It survives a power cut, but each append, create or unlink
	waits for 2 flushes of that disk. The time of one is measured and printed.

*emulated*
	On tmpfs, or DAX memory that is RAM. A killed process loses nothing. A
	reboot or a power cut loses everything since the last snapshot, and the
	whole volume if there is none.

# OPTIONS

*--memory-zone* _SIZE_
	By default 1G, or a device's size. It is rounded up to 2 MiB.

*--block-zone* _SIZE_
	By default 4G, or a device's size. It is rounded up to 4 KiB.

*--memory-path* _PATH_
	Keep the memory zone in this file or device-DAX node, and link to it.

*--block-path* _PATH_
	Keep the block zone in this file or block device, and link to it.

*--mode* sync|strict
	In strict mode an overwrite is all or nothing too. The default is
	sync.

*--split* adaptive|_SIZE_
	With a power of two from 4K to 1M, a write's whole aligned units take
	the block path. The default is adaptive.

*--force*
	Overwrite what is there, and erase other formats' signatures from a
	block device.

# EXAMPLES

```
mssdfs mkfs vol --memory-zone 512M --memory-path /dev/shm/vol-memory
mssdfs mkfs vol --memory-path /dev/dax0.0 --block-path /dev/nvme0n1
mssdfs mkfs /dev/mssd0 --mode strict
```

# SEE ALSO

*mssdfs*(1), *mssdfs-info*(1), *mssdfs-fsck*(1), *mssdfs-attach*(1), and
_commands.md_ in the manual.
