mssdfs-grow(1)

# NAME

mssdfs-grow - give a volume larger zones

# SYNOPSIS

*mssdfs grow* _VOL_ [*--memory-zone* _SIZE_] [*--block-zone* _SIZE_] [*--upgrade*]

# DESCRIPTION

Each _SIZE_ is the zone's new total. An image is enlarged, and a device must be
large enough already. No data is moved, and the volume may be full. A zone
cannot shrink. A volume of format 1 needs *mssdfs-upgrade*(1) first, or *--upgrade*.

After a kill or a power cut the volume is either as it was, or the next mount
finishes the growth.

# OPTIONS

*--memory-zone* _SIZE_
	It is rounded up to 2 MiB. The volume must not be in use.

*--block-zone* _SIZE_
	It is rounded up to 4 KiB, and may be at most 8192 times the memory zone.
	The volume may be in use, and _VOL_ may be the socket of *mssdfs-serve*(1).

*--upgrade*
	Upgrade a volume of format 1 in the same step, which works even if it is too
	full for *mssdfs-upgrade*(1). Such a volume must not be in use.

# EXAMPLES

```
mssdfs grow vol --block-zone 8G
mssdfs grow vol --memory-zone 2G --block-zone 64G
```

# SEE ALSO

*mssdfs*(1), *mssdfs-info*(1), *mssdfs-mkfs*(1), and _commands.md_ in the
manual.
