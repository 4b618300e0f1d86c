"""The figures of the modelled device. scripts/plot-firmware.sh draws its ablations and sweeps."""

import shlex
import statistics
from typing import Any

from runs import Results, Runs
from table import Figure, Maker, Row, Table, number

KINDS = {"device_writes": "sent", "metadata": "metadata", "flash": "flash"}
PEERS = {"ext4": "ext4", "f2fs": "F2FS"}
SYNCING = ["create", "mkdir", "rmdir", "varmail", "oltp"]


def measure(runs: Runs, options: str = "") -> Results:
    traces = shlex.quote(str(runs.build / "traces"))
    return runs(f"bench traffic {options}".strip(), unshown=f"--traces {traces}")


def ratios(run: Results, peer: str, kind: str) -> dict[str, float]:
    comparison: dict[str, Any] = next(each for each in run.document["ratios"] if each["peer"] == peer)
    return dict(comparison[kind]["workloads"])


def traffic(runs: Runs) -> Table:
    run = measure(runs)
    columns = [(peer, kind) for peer in PEERS for kind in KINDS]
    rows: list[Row] = [
        [f"`{name}`", "yes" if name in SYNCING else "", *(Figure(ratios(run, *each)[name]) for each in columns)]
        for name in run.workloads()
    ]
    header = ["workload", "syncs", *(f"{PEERS[peer]}: {KINDS[kind]}" for peer, kind in columns)]
    return Table(header, rows, "Modelled: the peer's bytes over those of mssdfs")


def traffic_means(runs: Runs) -> Table:
    both = [measure(runs), measure(runs, "--threads 12")]
    sent = [ratios(run, "ext4", "device_writes") for run in both]
    rows: list[Row] = [
        ["sent, beside ext4, at best", *(Figure(max(each.values())) for each in sent), "5.1"],
        ["the same, at worst among those that sync", *(Figure(min(each[name] for name in SYNCING)) for each in sent), ""],
    ]
    for kind, peer, theirs in [
        ("metadata", "ext4", 11.4),
        ("metadata", "f2fs", 6.1),
        ("flash", "ext4", 2.9),
        ("flash", "f2fs", 2.1),
    ]:
        columns = [ratios(run, peer, kind) for run in both]
        label = f"{kind}, beside {PEERS[peer]}: mean"
        rows.append([label, *(Figure(statistics.mean(each.values())) for each in columns), str(theirs)])
        rows.append(["geometric mean", *(Figure(statistics.geometric_mean(each.values())) for each in columns), ""])
        if peer == "ext4":
            rest = [[ratio for name, ratio in each.items() if "dir" not in name] for each in columns]
            rows.append(["mean without `mkdir` and `rmdir`", *(Figure(statistics.mean(each)) for each in rest), ""])
    return Table(["", "one thread", "12 threads", "ByteFS reports"], rows, "Modelled: the peer's bytes over ours")


def modelled_time(runs: Runs) -> Table:
    names = ["create", "mkdir", "varmail", "fileserver", "oltp"]
    pcie, cxl = measure(runs), measure(runs, f"--profile cxl --on mssdfs --workloads {','.join(names)}")
    lines = [("mssdfs", pcie, "mssdfs"), ("mssdfs on CXL", cxl, "mssdfs")]
    lines += [(label, pcie, peer) for peer, label in PEERS.items()]
    rows: list[Row] = [
        [label, *(Figure(run.seconds(name, target) * 1e6) for name in names)] for label, run, target in lines
    ]
    return Table(["modelled µs for a round", *names], rows, "Modelled µs for a round")


def model_speed(runs: Runs) -> Table:
    rows: list[Row] = [
        [
            str(speed["lines_in_write"]),
            f"{number(speed['index_bytes'] / 2**20)} MiB",
            f"{speed['lookup_ns']:.0f} ns",
            Figure(speed["line_writes_per_sec"] / 1e6),
        ]
        for speed in measure(runs).document["model_speed"]
    ]
    header = ["lines in a write", "index of a full log", "lookup", "million line writes a second"]
    return Table(header, rows, "The model's own speed, by the lines in a write")


MAKERS: dict[str, Maker] = {make.__name__: make for make in (traffic, traffic_means, modelled_time, model_speed)}
