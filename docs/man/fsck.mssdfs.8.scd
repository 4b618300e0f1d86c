fsck.mssdfs(8)

# NAME

fsck.mssdfs - check a volume for fsck(8)

# SYNOPSIS

*fsck.mssdfs* [*-apnyfv*] _VOL_

# DESCRIPTION

Runs *mssdfs-fsck*(1) for *fsck*(8), and so for an fstab line whose pass number
is not 0. A mount recovers from a crash by itself, so 0 is the usual number.
systemd checks only devices at boot: _/dev/mssd0_, and no directory.

# FLAGS

*-y*
	Repair, as *mssdfs fsck --repair* does.

*-a*, *-p*, *-n*
	Check, and change nothing. This is the default. A repair can cost files,
	so none is made unasked.

*-f*, *-v*
	These have no effect: the check is always whole.

# EXIT STATUS

0 if the volume is clean, 1 if it has been repaired, 4 if problems are left, 8
if it could not be checked, and 16 for wrong usage.

# EXAMPLES

```
fsck -t mssdfs /srv/db
```

# SEE ALSO

*mssdfs-fsck*(1), *mount.mssdfs*(8), *fsck*(8)
