"""The README's figures. Each gives the worst case beside the best."""

from collections.abc import Iterable

from memory_zone import IO, guest_io, host_io, host_names
from runs import DISK, TMPFS, Results, Runs
from system import host_ycsb, real_programs, source_tree, spilling_writes, spilling_ycsb, uncached_reads
from table import Maker, Row, Table

CALLS = ("create", "stat", "stat-shuffled", "readdir", "rename", "unlink")


def span(run: Results, peer: str, workloads: Iterable[str], target: str = "mssdfs") -> list[str]:
    """The least and the greatest speed over the peer's, each with its workload."""
    speeds = sorted((run.speed_over(peer, name, target), name) for name in workloads)
    return [
        f"{speed:.{0 if speed >= 10 else 1 if speed >= 1 else 2}f} (`{name.removesuffix('-100000')}`)"
        for speed, name in (speeds[0], speeds[-1])
    ]


def headlines(runs: Runs) -> Table:
    io, ycsb, spilling = host_io(runs), host_ycsb(runs), spilling_ycsb(runs)
    programs, tree, cold = real_programs(runs), source_tree(runs), uncached_reads(runs)
    commands = [name for name in tree.workloads() if name != "copy-on-disk"]
    writes = spilling_writes(runs)
    transfers = [workload for workload, _ in IO]
    in_memory = [name for name in programs.workloads() if "readrandom" not in name]
    rows: list[Row] = [
        ["reads and writes", "the bare copy and flush", *span(io, "limit", transfers)],
        ["the same", "tmpfs", *span(io, TMPFS, transfers)],
        ["six calls on names, among 100,000", "tmpfs", *span(host_names(runs), TMPFS, (f"{call}-100000" for call in CALLS))],
        ["YCSB on LevelDB, with `--sync`", "its in-memory Env", *span(ycsb, "memenv", ycsb.workloads())],
        ["unmodified programs, in the memory zone", "tmpfs", *span(programs, TMPFS, in_memory)],
        ["the same, and reads of flash", "ext4 on the disk", *span(programs, DISK, programs.workloads())],
        [
            "YCSB with five times the memory zone",
            "ext4 on the disk",
            *span(spilling, DISK, spilling.workloads(), "mssdfs:zone=20%"),
        ],
        ["synced writes to 5 and 10 times the zone", "ext4 on the disk", *span(writes, DISK, writes.workloads())],
        ["reads of four times the memory", "ext4 with the same memory", *span(cold, DISK, cold.workloads())],
        ["a tree of sources", "ext4 on the disk", *span(tree, DISK, commands)],
        ["the default `mkfs`, on the disk", "ext4, synced", span(tree, DISK, ["copy-on-disk"])[0], ""],
        ["reads and writes on the driver, emulated", "ext4-DAX", *span(guest_io(runs), "ext4-dax", transfers)],
    ]
    return Table(["work", "speed over that of", "at worst", "at best"], rows)


MAKERS: dict[str, Maker] = {"headlines": headlines}
