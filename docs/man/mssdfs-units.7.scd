mssdfs-units(7)

# NAME

mssdfs-units - systemd units that mount, serve, save and restore a volume

# SYNOPSIS

*mssdfs-mount@*_INSTANCE_*.service*++
*mssdfs-serve@*_INSTANCE_*.service*++
*mssdfs-restore@*_INSTANCE_*.service*

# DESCRIPTION

_INSTANCE_ is the volume's path, as *systemd-escape --path* spells it: srv-db
for _/srv/db_, and dev-mssd0 for _/dev/mssd0_. The units run as root.

*mssdfs-mount@* runs *mssdfs-mount*(1), and *mssdfs-serve@* runs
*mssdfs-serve*(1). Each counts as started once the volume can be used, and is
started again if it is killed.

*mssdfs-restore@* is for a memory zone on tmpfs. It runs *mssdfs snapshot
restore* at boot, before ordinary services, and starts *mssdfs-save@*, which
runs *mssdfs snapshot save* at shutdown, after them. After a crash or a power
cut it fails, and its log names the snapshot to roll back to.

The units wait for the file system of the volume's directory. If a zone is
linked to a file on another one, but for _/dev/shm_ and _/run_, give each unit
that you use, and *mssdfs-save@*, a drop-in with *RequiresMountsFor=* and the
zone's path.

# SETTINGS

_/etc/mssdfs/INSTANCE.conf_ may set these, as lines of NAME=value.

*DIRECTORY*
	Where to mount; by default _/mnt/INSTANCE_. It is made if it is missing.

*OPTIONS*
	The mount's options, as in *mount.mssdfs*(8).

*SOCKET*
	Where to serve; by default _/run/mssdfs/INSTANCE.socket_.

*GROUP*
	Who may connect to the socket; by default mssd.

*SERVE_FLAGS*
	More flags for *mssdfs serve*.

# EXAMPLES

```
systemctl enable --now mssdfs-restore@srv-db mssdfs-mount@srv-db
```

# SEE ALSO

*mssdfs-snapshot*(1), *mount.mssdfs*(8), *systemd-escape*(1), and
_operations.md_ in the manual.
