"""The figures of LevelDB, the block path, unmodified programs and protected mode."""

import os
import platform
import re
import statistics
from pathlib import Path

from runs import DISK, TMPFS, Results, Runs
from table import Figure, Maker, Row, Table, duration, number

WRITE_SIZES = ["4K", "16K", "64K", "256K", "1M", "0-1M"]


def machine(_: Runs) -> Table:
    processors = Path("/proc/cpuinfo").read_text()
    model = re.findall(r"model name\s*: (.*)", processors)[0]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cache = Path("/sys/devices/system/cpu/cpu0/cache/index3/size").read_text().strip()
    row = [
        model + (", virtual" if " hypervisor" in processors else ""),
        str(os.cpu_count()),
        f"{int(cache.removesuffix('K')) // 1024} MiB",
        f"{memory:.0f} GiB",
        ".".join(platform.release().split(".")[:2]),
    ]
    return Table(["processor", "cores", "L3 cache", "memory", "Linux"], [row])


def host_ycsb(runs: Runs) -> Results:
    return runs("ycsb --sync -p recordcount=1000000 -p operationcount=200000 --on mssdfs,memenv")


def spilling_ycsb(runs: Runs) -> Results:
    size = "-p recordcount=200000 -p operationcount=50000"
    return runs(f"ycsb --sync {size} --workloads a,c,f --on mssdfs:zone=20%,{DISK}")


def ycsb(runs: Runs) -> Table:
    host, spilling = host_ycsb(runs), spilling_ycsb(runs)
    size = "-p recordcount=100000 -p operationcount=30000 --workloads a,c,f --on mssdfs,ext4-dax"
    unsynced, synced = runs(f"vm -- mssdfs ycsb {size}"), runs(f"vm -- mssdfs ycsb --sync {size},memenv")
    in_guest = [(unsynced, "mssdfs"), (synced, "mssdfs"), (synced, "memenv")]
    rows: list[Row] = []
    for name in host.workloads():
        row: list[str | Figure] = [name if name == "load" else name.upper()]
        row.append(Figure(host.speed_over("memenv", name)))
        if name in spilling.workloads():
            row.append(Figure(spilling.speed_over(DISK, name, "mssdfs:zone=20%")))
            row += [Figure(run.speed_over("ext4-dax", name, target)) for run, target in in_guest]
        rows.append(row + [""] * (6 - len(row)))
    means = [
        Figure(statistics.mean(run.speed_over("ext4-dax", name, target) for name in ("load", "a", "f")))
        for run, target in in_guest
    ]
    rows.append(["mean of load, A, F", "", "", *means])
    header = ["workload", "sync, over memenv", "sync, 5 x zone, over ext4"]
    header += ["guest, over ext4-DAX", "guest, sync, the same", "memenv there"]
    return Table(header, rows, "YCSB on LevelDB: speed over the peer's")


def filebench(runs: Runs) -> Table:
    run = runs(f"bench files --on mssdfs,{TMPFS},{DISK} --scale 128 --repeats 3")
    rows: list[Row] = [
        [f"`{name}`", duration(run.seconds(name)), *(Figure(run.speed_over(peer, name)) for peer in (TMPFS, DISK))]
        for name in run.workloads()
    ]
    header = ["workload", "a round", "speed over tmpfs's", "over ext4's"]
    return Table(header, rows, "Filebench's patterns")


def spilling_writes(runs: Runs) -> Results:
    return runs(f"bench spill --on mssdfs,{DISK} --repeats 3")


def spill(runs: Runs) -> Table:
    share, run = runs("bench share --repeats 3"), spilling_writes(runs)
    rows: list[Row] = [
        [
            size,
            number(share.find(f"write-{size}", "mssdfs:split=64K")["byte_path_percent"]),
            theirs,
            *(Figure(run.speed_over(DISK, f"write-{size}-{times}x")) for times in (5, 10)),
        ]
        for size, theirs in zip(WRITE_SIZES, ["100", "100", "97.0", "24.8", "6.2", "12.4"])
    ]
    header = ["write", "byte path with `--split 64K`, %", "RomeFS's Table 4, %"]
    header += ["data 5 times the zone", "data 10 times the zone"]
    return Table(header, rows, "Synced writes: speed over ext4's")


def streams(runs: Runs) -> Table:
    run = runs("bench stream writers footprint")
    threads, processes = run.find("flash-64K-by-2"), run.find("flash-64K-by-2-processes")
    peaks = [run.find(f"data-{size}M")["peak_resident_mib"] for size in (160, 1600)]
    rows: list[Row] = [
        ["1 MiB reads in order", Figure(run.speed_over("limit", "read-1M")), "raw io_uring's speed"],
        ["1 MiB writes in order", Figure(run.speed_over("limit", "write-1M")), "the same"],
        ["a scrub", Figure(1 / run.find("scrub-1M")["beside"]["time_ratio"]), "its speed of reading"],
        ["two threads on one file", Figure(threads["gain"]), "one's speed"],
        ["the gain of two threads", Figure(threads["gain_over_limit"]), "raw io_uring's gain"],
        ["the gain of two processes", Figure(processes["gain_over_limit"]), "the same"],
        ["peak memory with 1600 MiB", Figure(peaks[1] / peaks[0]), f"the {peaks[0]:.0f} MiB with a tenth of it"],
    ]
    return Table(["work on flash", "as a multiple", "of"], rows, "Files on flash")


def adaptive(runs: Runs) -> Table:
    run = runs("bench adaptive --repeats 3")

    def ratio(workload: str) -> Figure:
        return Figure(run.find(workload, "mssdfs:split=adaptive")["beside"]["time_ratio"])

    rows: list[Row] = [
        [size, *(ratio(f"write-{size}-{data}") for data in ("fits", "5x", "10x"))]
        for size in [*WRITE_SIZES, "phases"]
    ]

    def noise(data: str) -> Figure:
        """These splits all leave such writes to memory, so their times differ only by chance."""
        alike = [f"mssdfs:split={split}" for split in ("64K", "256K", "1M")]
        times = [[run.seconds(f"write-{size}-{data}", each) for each in alike] for size in ("4K", "16K")]
        return Figure(max(max(each) / min(each) for each in times))

    rows.append(["noise", *map(noise, ("fits", "5x", "10x"))])
    header = ["write", "data that fits the zone", "5 times the zone", "10 times"]
    return Table(header, rows, "The adaptive split: time over that of the best of five fixed ones")


def uncached_reads(runs: Runs) -> Results:
    return runs(f"bench uncached --on mssdfs,{DISK} --repeats 5")


def uncached(runs: Runs) -> Table:
    run = uncached_reads(runs)
    rows: list[Row] = [
        [
            f"`{name}`",
            duration(run.seconds(name)),
            Figure(run.speed_over(DISK, name)),
            *(f"{run.find(name, on)['host_memory_mib']:.0f} MiB" for on in ("mssdfs", DISK)),
        ]
        for name in run.workloads()
    ]
    return Table(["work", "time", "speed over ext4's", "memory in use", "ext4's"], rows)


def real_programs(runs: Runs) -> Results:
    return runs(f"bench programs --on mssdfs,{DISK},{TMPFS} --repeats 3")


def programs(runs: Runs) -> Table:
    run = real_programs(runs)
    rows: list[Row] = [
        [
            label,
            duration(run.seconds(name)),
            Figure(run.speed_over(DISK, name)),
            Figure(run.speed_over(TMPFS, name)),
            Figure(run.speed_over("mssdfs-mount", name)),
        ]
        for label, name in [
            ("`db_bench fillsync`", "db_bench-fillsync"),
            ("a SQLite insert", "sqlite-insert"),
            ("fio's 4 KiB random write", "fio-write-4K"),
            ("`db_bench readrandom`, on flash", "db_bench-readrandom"),
        ]
    ]
    header = ["work", "under `run`", "speed over ext4's", "over tmpfs's", "over mount's"]
    return Table(header, rows, "Unmodified programs")


def source_tree(runs: Runs) -> Results:
    return runs(f"bench tree --on mssdfs,{DISK} --repeats 5")


def tree(runs: Runs) -> Table:
    run = source_tree(runs)
    rows: list[Row] = [
        [label, duration(run.seconds(name)), Figure(run.speed_over(DISK, name))]
        for label, name in [
            ("`git clone`", "git-clone"),
            ("`git status`", "git-status"),
            ("the same, in a shell that is under `run`", "git-status-in-shell"),
            ("`make -j2`", "make"),
            ("copying a file, with both zones on the disk", "copy-on-disk"),
        ]
    ]
    return Table(["work", "time", "speed over ext4's"], rows)


def graph(runs: Runs) -> Table:
    run = runs(f"bench graph --on mssdfs,{DISK} --repeats 3")
    rows: list[Row] = [
        [
            f"`{name}`",
            duration(run.seconds(name)),
            Figure(run.speed_over(DISK, name)),
            Figure(run.find(name, DISK)["preprocess_seconds"] / run.find(name)["preprocess_seconds"]),
        ]
        for name in run.workloads()
    ]
    return Table(["graph", "time", "speed over ext4's", "that of the preprocessing alone"], rows)


def preload(runs: Runs) -> Table:
    run = runs("bench preload")
    rows: list[Row] = []
    for name in run.workloads():
        result = run.find(name, "run")
        if "added_ns" not in result:
            added = (run.seconds(name, "run") - run.seconds("host-start", "plain")) * 1e3
            rows.append([f"`{name}`", "", "", Figure(added)])
        elif name.startswith("volume"):
            rows.append([f"`{name}`", Figure(result["added_ns"]), "", ""])
        else:
            rows.append([f"`{name}`", "", Figure(result["added_percent"]), ""])
    return Table(["call", "ns added", "% added", "ms added"], rows, "What the preload adds")


def mount(runs: Runs) -> Table:
    run = runs(f"bench mount --on mssdfs,{DISK} --repeats 5")
    rows: list[Row] = [
        [
            label,
            duration(run.seconds(name, "mssdfs-mount")),
            peer_name,
            Figure(run.speed_over(peer, name, "mssdfs-mount")),
        ]
        for label, name, peer, peer_name in [
            ("create", "create", "bindfs", "bindfs on tmpfs"),
            ("rename", "rename", "bindfs", "bindfs on tmpfs"),
            ("unlink", "unlink", "bindfs", "bindfs on tmpfs"),
            ("`grep -r` of a warm tree", "grep", DISK, "ext4"),
            ("`git status` there", "git-status", DISK, "ext4"),
        ]
    ]
    return Table(["work", "through `mount`", "peer", "speed over the peer's"], rows)


def mappings(runs: Runs) -> Table:
    run = runs(f"bench mappings --on mssdfs,{DISK} --repeats 3")
    both = ("mssdfs", DISK)
    rows: list[Row] = [
        ["map 4 GiB on flash, and 1,000 cold loads", *(duration(run.seconds("flash-loads-4G", on)) for on in both)],
        ["the host's memory for that", *(f"{run.find('flash-loads-4G', on)['host_memory_mib']:.0f} MiB" for on in both)],
        ["`msync` of one changed byte there", *(duration(run.seconds("flash-msync-4G", on)) for on in both)],
        ["the same in a direct mapping of 16 MiB", duration(run.seconds("direct-msync-16M")), ""],
        ["the same in one of 1 GiB", duration(run.seconds("direct-msync-1G")), ""],
    ]
    return Table(["work", "under `run`", "ext4"], rows)


def serve(runs: Runs) -> Table:
    run = runs("bench serve")
    rows: list[Row] = [
        [
            f"`{name}`",
            duration(run.seconds(name, "serve")),
            Figure(run.speed_over("tmpfs", name, "serve")),
            Figure(run.speed_over("mount", name, "serve")),
        ]
        for name in run.workloads()
    ]
    return Table(["write", "time", "speed over tmpfs's", "over mount's"], rows, "Protected mode")


def reverse_cache(runs: Runs) -> Table:
    run = runs("bench reverse-cache --repeats 3")
    off, on = (run.find("create-1000000", target) for target in ("off", "on"))
    ram, time = "device_ram_mib", "median_seconds"
    rows: list[Row] = [
        ["device RAM, MiB", number(off[ram]), number(on[ram]), Figure(on[ram] / off[ram])],
        ["host cache, MiB", number(off["host_cache_mib"]), number(on["host_cache_mib"]), ""],
        ["time for each file", duration(off[time]), duration(on[time]), Figure(on[time] / off[time])],
    ]
    return Table(["a million files", "off", "on", "on over off"], rows, "Reverse caching")


MAKERS: dict[str, Maker] = {
    make.__name__: make
    for make in (machine, ycsb, filebench, spill, streams, adaptive, programs, preload, mount, mappings)
    + (serve, reverse_cache, tree, graph, uncached)
}
