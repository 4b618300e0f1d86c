mssdfs-crashtest(1)

# NAME

mssdfs-crashtest - check the images that power cuts could leave

# SYNOPSIS

*mssdfs crashtest* [_OPTIONS_]

# DESCRIPTION

Cuts the power, in simulation, under the real library. Each image that could
be left is checked, mounted and compared with a model. It needs no volume. A
violation is printed with an id that repeats it.

# OPTIONS

*--mode* sync|strict
	Test one mode rather than both.

*--family* _NAME_
	Run one family of workloads, such as threads, rather than all.

*--device* file|sim
	With sim, the firmware model recovers each image first.

*--persistence-domain* memory_controller|cpu_cache
	With cpu_cache, a power cut saves the CPU's caches, and the library
	makes no flushes. It excludes *--device sim*.

*--seconds* _N_
	How long to search; by default 30.

*--seed* _N_
	Chooses the random workloads and states; by default 1.

*--replay* _ID_
	Check the one state that a violation named.

*--json*
	Print one JSON document.

# EXIT STATUS

1 if a promise is broken.

# EXAMPLES

```
mssdfs crashtest --mode strict --seconds 60
```

# SEE ALSO

*mssdfs*(1), *mssdfs-fsck*(1), and _crash-safety.md_ in the manual.
