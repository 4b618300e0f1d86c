mssdfs-stats(1)

# NAME

mssdfs-stats - show a volume's calls, traffic and clients

# SYNOPSIS

*mssdfs stats* [_OPTIONS_] _VOL_

# DESCRIPTION

Shows the calls that a volume has served, by kind; their bytes, by path; cache
hits, write-back, metadata paging and errors; and the processes that have it
mounted, with any that holds a lock for which another waits.

The counts are totals since the time that is shown, and include clients that
have ended. They are kept in the volume's label while it is not mounted. If its
last client is killed, what was counted since the label was last written is
lost, and the state is then _abandoned_. Read-only mounts alone save no counts.

It takes no lock, changes nothing and is no client, so it works while a stopped
process holds everyone up. If _VOL_ is a service's socket, only root and the
service's own user see other users' processes.

# OPTIONS

*--interval* _SECONDS_
	Report again this often, from 0.01 to 86400, until interrupted or until the
	reader of the output has gone. The first report has the totals, and each
	later one has its own interval. For Prometheus they are always totals.

*--json*
	Print one JSON document, or with an interval one on each line.

*--prometheus*
	Print in Prometheus's text format.

# EXAMPLES

```
mssdfs stats vol --interval 1
mssdfs stats vol --json | jq .waits
```

# SEE ALSO

*mssdfs*(1), *mssdfs-info*(1), *iostat*(1), and _stats.md_ in the manual.
