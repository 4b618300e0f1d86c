mssdfs-fsck(1)

# NAME

mssdfs-fsck - check a volume, and repair it

# SYNOPSIS

*mssdfs fsck* [_OPTIONS_] _VOL_

# DESCRIPTION

Checks all the metadata of a volume that nobody has mounted, and prints a line
for each problem. File data has no checksum, and is not checked. What a crash
leaves is no problem, since a mount recovers from it.

# OPTIONS

*--repair*
	Mend what is found. Without it nothing changes. Files that have lost
	their names go to _/lost+found_.

*--accept-zones*
	With *--repair*, make a pair of two zones that are refused because one is
	older, or because they were copied in use. Files may then hold wrong
	bytes. See _copies.md_ in the manual.

*--json*
	Print one JSON document.

# EXIT STATUS

0 if it is clean, 1 if it was repaired, 4 if problems are left, and 8 if it
could not be checked.

# EXAMPLES

```
mssdfs fsck vol --repair
```

# SEE ALSO

*mssdfs*(1), *fsck*(8), and _commands.md_ in the manual.
