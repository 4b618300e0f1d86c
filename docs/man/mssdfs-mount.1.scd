mssdfs-mount(1)

# NAME

mssdfs-mount - show a volume at a directory, through FUSE

# SYNOPSIS

*mssdfs mount* [_OPTIONS_] _VOL_ _DIR_

# DESCRIPTION

Returns once the volume is mounted, and leaves a server running until
*fusermount3 -u* _DIR_. Any program can use it, but each change crosses the
kernel, so it is slower than *mssdfs run*. Other processes may use the volume
meanwhile; while none does, the kernel caches names and attributes too.
SIGINT, SIGTERM and SIGHUP unmount.

# OPTIONS

*--allow-other*
	Let other users in, as root's mounts always do. An ordinary user needs
	user_allow_other in _/etc/fuse.conf_.

*--page-cache*
	Use the kernel's cache for a strict volume or a service's socket too, as
	always before Linux 6.6.

*--read-only*
	Refuse every change with EROFS.

*-o* _LIST_
	The options of *mount.mssdfs*(8), separated by commas. The mount is nosuid
	and nodev unless they say otherwise.

*--foreground*
	Stay until the mount ends. Under systemd, report when it is ready.

# EXAMPLES

```
mkdir dir
mssdfs mount vol dir
fusermount3 -u dir
```

# SEE ALSO

*mssdfs*(1), *mssdfs-run*(1), *mount.mssdfs*(8), *mssdfs-units*(7),
*fusermount3*(1), and _mount.md_ in the manual.
