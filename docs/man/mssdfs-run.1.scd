mssdfs-run(1)

# NAME

mssdfs-run - run an unmodified program on a volume

# SYNOPSIS

*mssdfs run* [_OPTIONS_] _VOL_ *--* _COMMAND_...

# DESCRIPTION

Runs a command that sees the volume at a prefix, as do all its descendants.
Their calls on it go straight to the library, with no system call. Behind that
is a FUSE mount that only they see, which serves static and Go programs,
asynchronous I/O and large mappings. It needs no root.

Where FUSE or namespaces are missing it says so, and goes on without the mount.

# OPTIONS

*--at* _PREFIX_
	Where the volume appears; by default _/mssd_. Its parent must exist.

*--read-only*
	Refuse every change to the volume, with EROFS.

*--no-mount*
	Use the preload alone, with no FUSE mount and no namespaces. An ordinary
	user needs this for a command that starts setuid programs.

# EXIT STATUS

The command's: 128 plus the number of a fatal signal, 126 if it cannot be run,
and 127 if it is not found.

# EXAMPLES

```
mssdfs run vol -- sqlite3 /mssd/shop.db
mssdfs run vol --at ~/fast -- cp -r docs ~/fast
```

# SEE ALSO

*mssdfs*(1), *mssdfs-mount*(1), and _run.md_ in the manual.
