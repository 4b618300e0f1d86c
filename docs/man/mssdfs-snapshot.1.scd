mssdfs-snapshot(1)

# NAME

mssdfs-snapshot - keep, list, delete and return to instants of a volume

# SYNOPSIS

*mssdfs snapshot create* _VOL_ _NAME_++
*mssdfs snapshot list* _VOL_ [*--json*]++
*mssdfs snapshot delete* _VOL_ _NAME_++
*mssdfs snapshot rollback* _VOL_ _NAME_++
*mssdfs snapshot save* _VOL_ [*--wait* _N_]++
*mssdfs snapshot restore* _VOL_

# DESCRIPTION

A snapshot shows the whole volume at one instant, as a power cut would leave
it. It lies wholly on flash. _VOL_@_NAME_ reads it, wherever a volume is read.

*create* and *delete* work while the volume is in use, and on a service's
socket. *delete* needs no free space, and refuses a snapshot that is being read.

*list* gives each snapshot's time, and the flash that it alone holds.

*rollback* makes a volume that is not in use what the snapshot shows, and keeps
every snapshot. It also rebuilds a memory zone that is missing or damaged.

*save* and *restore* carry a memory zone on tmpfs across a reboot. *save* takes
the snapshot shutdown-_N_ of a volume that is not in use, and deletes the one
that it took before. *restore* rebuilds a lost memory zone from it, with its
owner, group and mode. If the volume was mounted for writing after *save*, as before
a crash, *restore* changes nothing, fails, and names the snapshot to roll back
to. It leaves a memory zone that is there alone.

A _NAME_ has up to 255 letters, digits and the signs . \_ : + -, and starts with
neither a full stop nor a hyphen.

# OPTIONS

*--json*
	Print one JSON document.

*--wait* _N_
	How many seconds *save* waits for the volume's users to end; by default 5.
	After that it takes a snapshot that only *rollback* will use, and fails.

# EXAMPLES

```
mssdfs snapshot create vol monday
mssdfs run vol@monday -- tar cf backup.tar /mssd
```

# SEE ALSO

*mssdfs*(1), *mssdfs-run*(1), *mssdfs-fsck*(1), *mssdfs-units*(7), and
_snapshots.md_ in the manual.
