mssdfs-vm(1)

# NAME

mssdfs-vm - run a command in a QEMU guest that has the driver

# SYNOPSIS

*mssdfs vm* [_OPTIONS_] [_VOL_] [*--* _COMMAND_...]

# DESCRIPTION

Boots a guest with the module loaded and the volume at _/dev/mssd0_, runs the
command or a shell there as root, and powers off. Without _VOL_ it uses a
scratch volume. The guest sees the host's files read-only, and has no network.
It needs no root on the host. A signal that ends it is a power cut for the
guest.

# OPTIONS

*--kernel* 6.1|6.12
	Debian's kernel to boot. The default on Debian 12 is 6.1. Debian 13 has
	6.12 alone.

*--accel* auto|kvm|tcg
	KVM, or software emulation. The default is KVM if it works.

*--memory-zone* _SIZE_
	Of the scratch volume; by default 512M.

*--block-zone* _SIZE_
	Of the scratch volume; by default 1G.

*--ram* _SIZE_
	The guest's RAM; by default 2G, and 1/64 of its NVDIMMs.

*--cxl*
	Put the memory zone on a CXL Type 3 device, rather than an NVDIMM. The
	guest is then emulated. The memory image must be a multiple of 256 MiB,
	to which a scratch volume's is rounded up.

*--persistence-domain* unknown|memory_controller|cpu_cache
	What the firmware says of the NVDIMMs; by default unknown.

*--clean-log*
	Fail if the guest's kernel logs a warning, a bug or an oops.

# EXIT STATUS

The command's, or 1 if the guest died.

# EXAMPLES

```
mssdfs vm --kernel 6.12 -- mssdfs info /dev/mssd0
```

# SEE ALSO

*mssdfs*(1), *mssdfs-attach*(1), *mssdfs-doctor*(1), and _guest.md_ in the
manual.
