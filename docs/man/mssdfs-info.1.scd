mssdfs-info(1)

# NAME

mssdfs-info - show a volume's settings, traffic and placement

# SYNOPSIS

*mssdfs info* [_OPTIONS_] _VOL_

# DESCRIPTION

Shows a volume's settings, durability class and persistence domain, how full
each zone is, and how many bytes have gone down each path. It also says if the
block path has had to do without io_uring or O_DIRECT. Other processes may be
using the volume.

# OPTIONS

*--files*
	List what each file has in each zone.

*--json*
	Print one JSON document.

# EXAMPLES

```
mssdfs info vol --files
```

# SEE ALSO

*mssdfs*(1), *mssdfs-mkfs*(1), *mssdfs-doctor*(1), and _commands.md_ in the
manual.
