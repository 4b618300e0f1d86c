mssdfs-pager(1)

# NAME

mssdfs-pager - page a program's large mappings

# SYNOPSIS

*mssdfs pager* _VOL_

# DESCRIPTION

The library starts this command when a program maps more than 64 MiB of data
that is outside the memory zone. It serves a FUSE mount that is at no path,
whose page cache supplies the mapping's pages on demand. It ends once the
program has unmounted the volume or ended, and no other process uses the mount.

There is no need to run it by hand. Its standard input must be the library's
socket. The mount option _pager=off_ keeps the library from starting it.

# EXAMPLES

```
pgrep -af 'mssdfs pager'
```

# SEE ALSO

*mssdfs*(1), *ulibfs*(3), and _mmap.md_ in the manual.
