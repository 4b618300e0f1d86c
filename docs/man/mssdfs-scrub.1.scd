mssdfs-scrub(1)

# NAME

mssdfs-scrub - check a volume in use against its checksums

# SYNOPSIS

*mssdfs scrub* _VOL_ [*--rate* _SIZE_] [*--json*]

# DESCRIPTION

Reads both zones while other programs go on, mends what it can, and lists the
damaged files by path. It then seals the part of the memory zone that nobody is
writing. _VOL_ may also be the socket of *mssdfs-serve*(1), or _VOL_*@*_NAME_.

To be rid of damaged data, overwrite the range that is listed, or delete the
file. Damaged metadata that is left is for *mssdfs-fsck*(1). A volume of
format 1 needs *mssdfs-upgrade*(1) first.

# OPTIONS

*--rate* _SIZE_
	Read at most this much in a second.

*--json*
	Print one JSON document.

# EXIT STATUS

0 if there is no damage, 1 if all of it has been mended, 4 if some is left, and
8 if the volume could not be checked.

# EXAMPLES

```
mssdfs scrub vol --rate 100M
```

# SEE ALSO

*mssdfs*(1), *mssdfs-fsck*(1), and _damage.md_ in the manual.
