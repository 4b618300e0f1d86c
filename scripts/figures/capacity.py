"""The figures of a flash that is full of small files, and of snapshots and clones."""

from runs import DISK, Runs
from table import Figure, Maker, Row, Table, duration


def capacity(runs: Runs) -> Table:
    run = runs("bench capacity --on mssdfs --repeats 1")
    rows: list[Row] = [
        [
            f"flash that files of {size} KiB fill",
            Figure(run.find(f"fill-{size}K")["flash_filled_percent"], unit="%"),
        ]
        for size in (4, 16, 72, 128)
    ]
    used = run.find("thin-out")["memory_used_percent"]
    rows.append(["memory in use, with 263 of 131,072 files left", Figure(used, unit="%")])
    slowdown = run.time_over("append-beside-1000", "append-beside-1000000")
    rows.append(["an append beside a million idle files, over a thousand", Figure(slowdown)])
    return Table(["what", "result"], rows)


def many_files(runs: Runs) -> Table:
    run = runs(f"bench many-files --on mssdfs,{DISK} --repeats 1")
    rows: list[Row] = [
        [f"`{call}`", duration(run.seconds(call)), Figure(run.speed_over(DISK, call)), "times ext4's speed"]
        for call in ("create", "stat", "unlink")
    ]
    for name, label in (("name", "in an open directory"), ("path", "by a path of two names")):
        pages = Figure(run.find(f"cold-stat-{name}")["flash_pages_read"])
        rows.append([f"a cold `stat`, {label}", duration(run.seconds(f"cold-stat-{name}")), pages, "pages read"])
    for call in ("stat", "open", "rename"):
        speed = Figure(run.time_over(f"hot-{call}", f"alone-{call}"))
        rows.append([f"`{call}`, hot", duration(run.seconds(f"hot-{call}")), speed, "of an empty volume's speed"])
    return Table(["work", "time", "result", "in"], rows)


def snapshots(runs: Runs) -> Table:
    run = runs("bench snapshots --on mssdfs --repeats 5")
    longest = Figure(run.find("under-a-writer")["longest_write_ms"])
    growth = Figure(run.time_over("one-change-1000", "one-change-1000000"))
    rows: list[Row] = [
        ["a snapshot under a writer", duration(run.seconds("under-a-writer")), longest, "ms for its longest write"],
        ["one of a small change, 1M files", duration(run.seconds("one-change-1000000")), growth, "times that with 1,000"],
    ]
    for call in ("read-4K", "write-4K", "append-4K"):
        slowdown = Figure(run.time_over(f"{call}-with-0", f"{call}-with-100"))
        rows.append([f"`{call}`, 100 snapshots", duration(run.seconds(f"{call}-with-100")), slowdown, "times that with none"])
    run = runs("bench clone --on mssdfs --repeats 1")
    rows.append(["a clone of 10 GiB", duration(run.seconds("clone")), Figure(run.time_over("clone", "copy")), "times a copy's speed"])
    return Table(["work", "time", "result", "in"], rows)


MAKERS: dict[str, Maker] = {make.__name__: make for make in (capacity, many_files, snapshots)}
