"""Kills databases on a volume, checks what they recover, and times their commits beside the host's.

Exits with 1 if one fails, and with 77 if none fails but one is not installed.
"""

import argparse
import contextlib
import importlib.util
import shutil
import signal
import statistics
import sys
from pathlib import Path

import storage
from catalog import DATABASES
from instance import Instance
from job import ENVIRONMENT, Failure

KILLS = 2
ROUND_MILLISECONDS = 1000


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mssdfs", type=lambda text: Path(shutil.which(text) or text).resolve())
    parser.add_argument("databases", nargs="*", help=f"by default all: {', '.join(DATABASES)}")
    parser.add_argument("--route", choices=("run", "mount", "kernel"), default="run")
    parser.add_argument("--rounds", type=int, default=3, help="of timing, a second on each side")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.databases) - set(DATABASES):
        parser.error(f"unknown database '{min(unknown)}'; there are: {', '.join(DATABASES)}")
    if not arguments.mssdfs.is_file():
        parser.error(f"there is no {arguments.mssdfs}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def missing_for(name: str) -> list[str]:
    kind = DATABASES[name]
    return [module for module in kind.needs_modules if not importlib.util.find_spec(module)] + [
        each for each in kind.needs_programs if not shutil.which(each, path=ENVIRONMENT["PATH"])
    ]


def try_database(name: str, arguments: argparse.Namespace) -> str:
    """Returns its row of the table."""
    mssdfs, route = arguments.mssdfs, arguments.route
    owner = storage.unprivileged(mssdfs) if DATABASES[name].refuses_root else storage.caller()
    place = storage.on_host(owner) if route == "kernel" else storage.on_volume(mssdfs, route, owner)
    with contextlib.ExitStack() as stack:
        ours = stack.enter_context(Instance(name, stack.enter_context(place)))
        ours.start()
        for _ in range(KILLS):
            ours.kill_in_mid_work()
            ours.start()
            ours.check()
        recovered = ours.acknowledged

        hosts = stack.enter_context(Instance(name, stack.enter_context(storage.on_host(owner))))
        hosts.start()
        # The two take turns, since a machine's speed drifts.
        rounds = [
            [side.commits_per_second(ROUND_MILLISECONDS) for side in (ours, hosts)]
            for _ in range(arguments.rounds)
        ]
        ours.stop()
        hosts.stop()
    our_rate = statistics.median(our for our, _ in rounds)
    host_rate = statistics.median(host for _, host in rounds)
    ratios = [our / host for our, host in rounds]
    return (
        f"| {name} | {recovered:,} | {our_rate:,.0f} | {host_rate:,.0f} "
        f"| {our_rate / host_rate:.2f} | {min(ratios):.2f} to {max(ratios):.2f} |"
    )


def main() -> int:
    arguments = parse_arguments()
    # The servers and the scratch folders then go at SIGTERM, as they do at SIGINT.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows = []
    failed = skipped = 0
    for name in arguments.databases or DATABASES:
        if missing := missing_for(name):
            print(f"skipped: {name} needs {', '.join(missing)}", flush=True)
            skipped += 1
            continue
        try:
            rows.append(try_database(name, arguments))
            print(f"recovered: {name}", flush=True)
        except Failure as failure:
            print(f"FAILED: {name}: {failure}", flush=True)
            failed += 1
    if rows:
        print(
            f"\n| database | records checked | commits/s, {arguments.route} "
            f"| commits/s, {storage.DISK} | ratio | ratio by round |",
            "|---|---|---|---|---|---|",
            *rows,
            sep="\n",
        )
    print(f"\n{len(rows)} passed, {failed} failed, {skipped} skipped")
    return 1 if failed else 77 if skipped else 0


if __name__ == "__main__":
    sys.exit(main())
