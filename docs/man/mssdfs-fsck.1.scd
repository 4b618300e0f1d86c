mssdfs-fsck(1)

# NAME

mssdfs-fsck - check a volume, and repair it

# SYNOPSIS

*mssdfs fsck* [_OPTIONS_] _VOL_

# DESCRIPTION

Checks all the metadata of a volume that nobody has mounted, and prints a line
for each problem. File data is for *mssdfs-scrub*(1) to check. What a crash
leaves is no problem, since a mount recovers from it.

# OPTIONS

*--repair*
	Mend what is found. It first lists each file that will be lost, changed
	or moved to _/lost+found_, and writes an undo file. After a power cut, run
	it again.

*--force*
	Repair even if more than one file is lost or changed. Without it such a
	repair changes nothing.

*--undo-file* _FILE_
	Where to write the undo file. The default is _fsck.undo_ in the volume's
	directory, or else a file in _/var/tmp_. If it exists, a number is added
	to the name.

*--no-undo*
	Write no undo file.

*--undo* _FILE_
	Take back the repair that wrote _FILE_. It refuses another volume, and one
	that has been changed since. Reading the volume does not change it.

*--accept-zones*
	With *--repair*, make a pair of two zones that are refused because one is
	older, or because they were copied in use. Files may then hold wrong
	bytes. See _copies.md_ in the manual.

*--json*
	Print one JSON document.

# EXIT STATUS

0 if it is clean or was undone, 1 if it was repaired, 4 if problems are left or
the repair needs *--force*, and 8 if it could not be checked or undone.

# EXAMPLES

```
mssdfs fsck vol --repair
mssdfs fsck vol --undo vol/fsck.undo
```

# SEE ALSO

*mssdfs*(1), *fsck*(8), and _fsck.md_ in the manual.
