"""The figures of calls in the memory zone, on the host and in the guest."""

import os
import shlex
import statistics

from runs import TMPFS, Results, Runs
from table import Figure, Maker, Row, Table, duration

# A workload, and its name in the docs.
IO = [
    ("append-4K", "Append, 4 KiB"),
    ("read-4K", "RR: random read, 4 KiB"),
    ("write-4K", "RW: random write, 4 KiB"),
    ("append-128-sync", "128 B append with `fdatasync`"),
    ("read-in-order", "SR: read in order"),
    ("write-in-order", "SW: write in order"),
    ("write-to-empty", "SWE: write to an empty file"),
]
LOCKED = ["append-4K", "write-4K", "append-128-sync"]
SIZES = [1000, 10_000, 100_000, 1_000_000]


def host_io(runs: Runs) -> Results:
    return runs(f"bench io --on mssdfs,limit,{TMPFS} --repeats 9")


def host_names(runs: Runs) -> Results:
    return runs(f"bench names --on mssdfs,{TMPFS} --repeats 3")


def guest_io(runs: Runs) -> Results:
    return runs("vm -- mssdfs bench io --on mssdfs,ext4-dax")


def io(runs: Runs) -> Table:
    run = host_io(runs)
    rows: list[Row] = [
        [
            label,
            duration(run.seconds(workload)),
            Figure(1 / run.speed_over("limit", workload)),
            Figure(1 / run.speed_over("limit+size", workload)) if "append" in workload else "",
            Figure(1 / run.speed_over("limit+lock", workload)) if workload in LOCKED else "",
            Figure(run.speed_over(TMPFS, workload)),
        ]
        for workload, label in IO
    ]
    header = ["work", "time", "time over the limit's", "over limit+size", "over limit+lock", "speed over tmpfs's"]
    return Table(header, rows, "Reads and writes on the host")


def tails(runs: Runs) -> Table:
    run = runs("bench latency --on mssdfs")
    rows: list[Row] = []
    for workload, label in [
        ("append-4K", "4 KiB, to 1 GiB"),
        ("append-128", "128 B, to 32 MiB"),
        ("append-4K-to-4M", "4 KiB, to 4 MiB again and again"),
    ]:
        result = run.find(workload)
        times = [duration(result[f"{point}_us"] / 1e6) for point in ("p50", "p99", "p999", "max")]
        rows.append([label, *times, Figure(result["p999_over_p50"])])
    header = ["appends", "median", "99%", "99.9%", "slowest", "99.9% over the median"]
    return Table(header, rows, "The slowest appends")


def names(runs: Runs) -> Table:
    run = host_names(runs)
    rows: list[Row] = [
        [
            f"`{call}`",
            duration(run.seconds(f"{call}-100000")),
            *(Figure(run.speed_over(TMPFS, f"{call}-{size}")) for size in SIZES),
            Figure(run.time_over(f"{call}-100000", f"{call}-1000000")),
        ]
        for call in dict.fromkeys(workload.rpartition("-")[0] for workload in run.workloads())
    ]
    header = ["call", "time at 100,000", *(f"{size:,}" for size in SIZES), "1M over 100K"]
    return Table(header, rows, "Speed over tmpfs's by the number of entries, and the growth in time")


def stems(run: Results) -> list[str]:
    return [name.removesuffix("-1-thread") for name in run.workloads() if name.endswith("-1-thread")]


def scaling(runs: Runs) -> Table:
    # Each row also has its speed over the run in this file, which is another release's.
    baseline = os.environ.get("BASELINE")
    command = f"bench scaling --on mssdfs,limit,{TMPFS}"
    run = runs(command, unshown=f"--baseline {shlex.quote(baseline)}" if baseline else "")
    rows: list[Row] = []
    for stem in stems(run):
        row: list[str | Figure] = [f"`{stem}`"]
        for workers in ("2-threads", "2-processes"):
            result = run.find(f"{stem}-{workers}")
            limit = result["gain"] / result["gain_over_limit"] if "gain_over_limit" in result else None
            row.append(Figure(result["gain"]))
            row.append(Figure(limit, plotted=False) if limit else "")
            row.append(Figure(run.find(f"{stem}-{workers}", TMPFS)["gain"]))
        if baseline:
            speed = run.find(f"{stem}-1-thread").get("speed_over_baseline")
            row.append(Figure(speed, plotted=False) if speed else "")
        rows.append(row)
    header = ["work", "two threads", "the limit's", "tmpfs's", "two processes", "the limit's", "tmpfs's"]
    if baseline:
        header.append("one thread, over the first release")
    return Table(header, rows, "Speed over that of one thread")


def crowd(runs: Runs) -> Table:
    chosen = "DWOM,MRPL,MWCL,MWCM,MWUL,MWRL,MWRM,create-write-unlink-private"
    run = runs(f"bench scaling --on mssdfs --threads 2,32 --workloads {chosen}")
    rows: list[Row] = [
        [
            f"`{stem}`",
            *(
                Figure(run.time_over(f"{stem}-32-{kind}", f"{stem}-2-{kind}"))
                for kind in ("threads", "processes")
            ),
        ]
        for stem in stems(run)
    ]
    return Table(["work", "32 threads, over two", "32 processes, over two"], rows)


def guest_scaling(runs: Runs) -> Table:
    chosen = "MRPL,MWCL,MWCM,MWUL,MWRL,create-write-unlink-private"
    run = runs(f"vm -- mssdfs bench scaling --on mssdfs,ext4-dax --repeats 1 --workloads {chosen}")
    rows: list[Row] = [
        [
            f"`{stem}`",
            Figure(run.speed_over("ext4-dax", f"{stem}-2-threads")),
        ]
        for stem in stems(run)
    ]
    return Table(["work", "two threads' speed over ext4-DAX's"], rows)


def aged(runs: Runs) -> Table:
    run = runs("bench aged --repeats 5")
    rows: list[Row] = [
        [f"`{name}`", Figure(run.time_over(name, f"aged-{name}"))]
        for name in run.workloads()
        if not name.startswith("aged-")
    ]
    return Table(["work", "time when aged, over that when new"], rows, "An aged volume")


def pswap(runs: Runs) -> Table:
    host = runs("bench pswap --repeats 3")
    host.find("swap-4G", "pswap")  # with too little memory the suite leaves it out
    guest = runs("vm --memory-zone 11G -- mssdfs bench pswap --repeats 3")
    rows: list[Row] = []
    for name in host.workloads():
        rows.append([
            f"{name.removeprefix('swap-')[:-1]} {name[-1]}iB",
            duration(host.seconds(name, "pswap")),
            Figure(host.speed_over("memcpy", name, "pswap")),
            Figure(host.speed_over("memcpy", name, "swap_range")),
            duration(guest.seconds(name, "pswap")),
            Figure(guest.speed_over("memcpy", name, "pswap")),
        ])
    header = ["size", "host: time", "host: pswap", "host: swap_range", "guest: time", "guest: ioctl"]
    return Table(header, rows, "Speed over memcpy's")


def safety(runs: Runs) -> Table:
    run = runs("bench strict recovery fsck --on mssdfs --repeats 3")
    rows: list[Row] = [
        [label, duration(run.seconds(name)), Figure(run.time_over(peer, name)), beside]
        for label, name, peer, beside in [
            ("strict 4 KiB overwrite", "strict-overwrite-4K", "overwrite-4K", "sync mode"),
            ("strict 2 MiB overwrite", "strict-overwrite-2M", "overwrite-2M", "sync mode"),
            ("strict 16 MiB overwrite", "strict-overwrite-16M", "overwrite-16M", "sync mode"),
            ("mount after a kill, 1M files", "mount-1000000", "mount-100000", "100K files"),
            ("fsck, 1M files", "fsck-1000000", "fsck-100000", "100K files"),
            ("mount after a kill, 10M paged", "mount-paged-10000000", "mount-paged-1000000", "1M paged"),
            ("fsck, 10M paged", "fsck-paged-10000000", "fsck-paged-1000000", "1M paged"),
        ]
    ]
    peak = Figure(run.find("fsck-paged-10000000")["peak_resident_mib"], plotted=False)
    rows.append(["its peak memory", "", peak, "MiB"])
    return Table(["work", "time", "as a multiple", "of"], rows, "What crash safety costs")


def guest(runs: Runs) -> Table:
    run = guest_io(runs)
    gains = {workload: run.speed_over("ext4-dax", workload) for workload, _ in IO}
    rows: list[Row] = [
        [label, duration(run.seconds(name)), Figure(gains[name]), ""]
        for name, label in IO
    ]
    others = statistics.mean(gain for name, gain in gains.items() if "append" not in name)
    rows.append(["the mean of RR, RW, SR, SW and SWE", "", Figure(others), ""])
    run = runs("vm -- mssdfs bench names --on mssdfs,ext4-dax,ext4 --repeats 3")
    for call in ("create", "stat", "rename", "unlink"):
        name = f"{call}-10000"
        rows.append([
            f"`{call}`, 10,000 entries",
            duration(run.seconds(name)),
            Figure(run.speed_over("ext4-dax", name)),
            Figure(run.speed_over("ext4", name)),
        ])
    header = ["work", "time, emulated", "speed over ext4-DAX's", "over ext4's on NVMe"]
    return Table(header, rows, "On the driver, in the emulated guest")


MAKERS: dict[str, Maker] = {
    make.__name__: make
    for make in (io, tails, names, scaling, crowd, guest_scaling, aged, pswap, safety, guest)
}
