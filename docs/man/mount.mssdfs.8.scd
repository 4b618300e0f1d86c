mount.mssdfs(8)

# NAME

mount.mssdfs - mount a volume for mount(8) and fstab

# SYNOPSIS

*mount -t mssdfs* [*-o* _OPTION_,...] _VOL_ _DIR_++
*mount.mssdfs* _VOL_ _DIR_ [*-sfnvrw*] [*-N* _NAMESPACE_] [*-t* _TYPE_] [*-o* _OPTION_,...]

# DESCRIPTION

Mounts _VOL_ as *mssdfs-mount*(1) does, until *umount*(8). _VOL_ is a volume's
directory, _/dev/mssd0_, a service's socket, or a snapshot. The table of mounts
shows it as the source, and fuse.mssdfs as the type. Every call that has
returned is durable, so killing the server after *umount* loses nothing.

# FLAGS

*-s*
	Ignore unknown options.

*-f*
	Check the options, and mount nothing.

*-v*
	Say what is being mounted.

*-r*, *-w*
	The same as the options ro and rw.

*-N* _NAMESPACE_
	Mount in that mount namespace, such as _/proc/1/ns/mnt_.

*-n*, *-t* _TYPE_
	These have no effect. _TYPE_ must be mssdfs or fuse.mssdfs.

# OPTIONS

*ro*, *rw*
	With ro, every change is EROFS.

*allow_other*
	Let other users in, as root's mounts always do.

*page_cache*
	The same as *--page-cache* of *mssdfs-mount*(1).

*suid*, *nosuid*, *dev*, *nodev*
	Whoever can write a zone can make any file setuid root. So the default is
	suid and dev only if root mounts a volume that only root can write.
	*mount*(8) may drop suid and dev; run *mount.mssdfs* itself to force them.

*exec*, *noexec*, *sync*, *async*, *dirsync*, *nosymfollow*
	As in *mount*(8). The last takes root.

*remount*
	Change ro, rw and the flags above on a mount, as root. Other options stay
	as they were. A snapshot's mount cannot become rw.

*nofail*
	If _VOL_ does not exist, say so and succeed.

*split=*, *cache=*, *copies=*, *discard=*, *background=*, *pager=*, *seal=*
	The library's options: see *ulibfs*(3).

The options that are for *mount*(8) and systemd have no effect here: defaults,
auto, noauto, user, users, owner, group, \_netdev, comment= and x-\*. Nor have
acl, user_xattr, lazytime, iversion, mand, silent and the atime options. A
volume keeps no access times, so the mount is always noatime.

With user or users the server runs as the user who mounts. That user must be
able to write both zones and _DIR_.

# EXIT STATUS

0 for success, 1 for a bad flag or option, and 32 if the mount failed.

# EXAMPLES

```
mount -t mssdfs -o ro,noexec /srv/db /mnt/db
```

In _/etc/fstab_:

```
/srv/db  /mnt/db  mssdfs  nofail  0  0
```

# SEE ALSO

*mssdfs-mount*(1), *mssdfs-units*(7), *fsck.mssdfs*(8), *mount*(8), *fstab*(5),
and _operations.md_ in the manual.
