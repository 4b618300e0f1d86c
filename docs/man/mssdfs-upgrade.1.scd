mssdfs-upgrade(1)

# NAME

mssdfs-upgrade - turn on the format's newer features

# SYNOPSIS

*mssdfs upgrade* _VOL_

# DESCRIPTION

Gives a volume of format 1 snapshots, checksums, paging of metadata, and
allocation groups, so that threads can change it side by side. A volume that is not upgraded keeps working. One that is upgraded is
refused by older releases, and there is no way back.

The volume must not be in use, and must pass *mssdfs-fsck*(1). No file data is
moved. If the memory zone lacks room, the command says how much it needs and
changes nothing. After a power cut the volume is either as it was, or the next
mount finishes the upgrade. Last, it reads all data on flash to give it
checksums. If that is cut short, *mssdfs-scrub*(1) finishes it.

# EXAMPLES

```
mssdfs upgrade vol
```

# SEE ALSO

*mssdfs*(1), *mssdfs-info*(1), *mssdfs-fsck*(1), and _commands.md_ in the
manual.
