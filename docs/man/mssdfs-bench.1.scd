mssdfs-bench(1)

# NAME

mssdfs-bench - time mssdfs beside the hardware's limit and its peers

# SYNOPSIS

*mssdfs bench* [_OPTIONS_] [_SUITE_...]

# DESCRIPTION

Runs the named suites on scratch volumes, which it removes afterwards, also
when it is interrupted. *mssdfs bench --help* lists the suites, and says which
run when none is named. A suite's cases run in one shuffled order, so that
noise falls on all alike.

The suite *mappings* times loads and *msync*(2) in large mappings under
*mssdfs run*. It needs about 3 GiB of memory, 6 GiB of scratch space, and 4 GiB
in each directory of *--on*. The suite *mount* times calls on names through
*mssdfs mount* beside *bindfs*(1), and *grep -r* and *git status* there beside
the directories of *--on*. It says so and leaves out what is not installed.

# OPTIONS

*--on* _TARGET_,...
	Each is mssdfs; mssdfs:_OPTIONS_; limit, the bare copy and flush or
	raw io_uring; or a directory. The guest also has ext4-dax, xfs-dax,
	ext4 and f2fs. The default is mssdfs,limit.

*--repeats* _N_
	Of each case; by default 5.

*--quick*
	Small data and short runs, which show only that the suites work.

*--device* file|sim
	With sim, run on the firmware model, and report modelled time and
	flash traffic.

*--profile* pcie|cxl|_FILE_
	The modelled device; by default pcie. A file holds lines of _key_ =
	_value_.

*--set* _KEY_=_VALUE_
	Change one key of the profile. It may be repeated.

*--workloads* _NAME_,...
	Which workloads of files, traffic or scaling to run. Those of scaling
	also go by FxMark's names, such as MWCL.

*--scale* _N_
	Divides the counts of files and traffic; by default 512.

*--threads* _N_,...
	For files and traffic, the threads that share the work; by default 1.
	For scaling and writers, the numbers of threads and of processes that
	are set beside one; by default 2.

*--traces* _FOLDER_
	Keep the peers' block traces there, and use them again instead of
	booting the guest.

*--baseline* _FILE_
	What an earlier run printed with *--json*. Each case's speed is also
	given over that run's.

*--json*
	Print one JSON document.

# EXAMPLES

```
mssdfs bench io strict --on mssdfs,limit,/dev/shm
```

# SEE ALSO

*mssdfs*(1), *mssdfs-ycsb*(1), and _commands.md_ in the manual.
