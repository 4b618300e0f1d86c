"""Sets the headline ratios of two builds side by side.

The builds take turns, so that noise falls on both alike. Nothing fails for being slow.
"""

import argparse
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from runs import DISK, TMPFS, Runs
from table import Row, Table, number

YCSB = "ycsb --sync -p recordcount=50000 -p operationcount=20000 --workloads a,c"
# A command, the target and its peer, and the workloads to show. Every release has these.
CHECKS = [
    ("bench io --on mssdfs,limit --repeats 1", "mssdfs", "limit", ["read-4K", "write-4K", "append-4K"]),
    (
        f"bench names --on mssdfs,{TMPFS} --quick --repeats 25",
        "mssdfs",
        TMPFS,
        ["create-300", "stat-300", "readdir-300", "unlink-300"],
    ),
    (f"{YCSB} --on mssdfs,memenv", "mssdfs", "memenv", ["load", "a", "c"]),
    (f"{YCSB} --on mssdfs:zone=20%,{DISK}", "mssdfs:zone=20%", DISK, ["load", "a", "c"]),
]


def compare(builds: list[Path], label: str, rounds: int) -> Table:
    rows: list[Row] = []
    for command, target, peer, workloads in CHECKS:
        speeds: dict[tuple[int, str], list[float]] = defaultdict(list)
        for turn in range(rounds):
            for side in (turn % 2, 1 - turn % 2):
                run = Runs(builds[side], reuse=False)(command)
                for name in workloads:
                    speeds[side, name].append(run.speed_over(peer, name, target))
        for name in workloads:
            old, new = speeds[0, name], speeds[1, name]
            medians = [statistics.median(each) for each in (old, new)]
            spread = max(max(each) / min(each) - 1 for each in (old, new))
            change = medians[1] / medians[0] - 1
            shown = f"{spread:.0%}" if rounds > 1 else "unknown"
            rows.append([name, peer, *map(number, medians), f"{change:+.0%}", shown])
    return Table(["work", "speed over", label, "this tree", "change", "spread"], rows)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench-check", description=__doc__)
    parser.add_argument("label", help="what to call the old build")
    parser.add_argument("builds", type=Path, nargs=2, help="the old build folder, and the new")
    parser.add_argument("--rounds", type=int, default=2, choices=range(1, 100), metavar="N")
    arguments = parser.parse_args()
    try:
        print(compare(arguments.builds, arguments.label, arguments.rounds).markdown(), end="")
    except (OSError, LookupError, subprocess.CalledProcessError) as error:
        print(f"bench-check: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
