"""Runs clang-tidy on source files, several at a time.

Nearly all of its time goes to the headers, so the files of one target are first checked as one
text. Only if that finds something is each checked alone, and that verdict counts.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# More would leave a core idle at the end, and make a finding slow to place.
MOST_FILES = 24
# The analyzer would skip a function that it has met as another file's callee.
ANALYZE_EVERY_FUNCTION = ["--extra-arg=-Xclang", "--extra-arg=-analyzer-inlining-mode=all"]


def group(build: Path, units: list[Path]) -> list[list[Path]]:
    """Gathers the units that have the same flags and the same .clang-tidy, the most text first."""
    commands: dict[Path, list[str]] = defaultdict(list)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        # The object file's folder stays, since it names the target.
        command = re.sub(r"(?<=\.dir)/\S+ -c .*$", "", entry["command"])
        commands[Path(entry["file"]).resolve()].append(command)
    groups: dict[tuple[Path, tuple[str, ...]], list[Path]] = defaultdict(list)
    for unit in units:
        settings = next(folder for folder in unit.parents if (folder / ".clang-tidy").exists())
        groups[settings, tuple(commands[unit])].append(unit)
    parts = [each[at : at + MOST_FILES] for each in groups.values() for at in range(0, len(each), MOST_FILES)]
    return sorted(parts, key=lambda files: -sum(file.stat().st_size for file in files))


def findings(build: Path, unit: Path, *options: str) -> str:
    command = ["clang-tidy", "--quiet", "-p", str(build), "--extra-arg=-Wno-unknown-warning-option"]
    run = subprocess.run([*command, *options, str(unit)], text=True, errors="replace",
                         stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    return "" if run.returncode == 0 else run.stdout or f"{unit}: status {run.returncode}\n"


def clean_together(build: Path, units: list[Path]) -> bool:
    """The joined text stands in for the first file, since some checks pass over included code."""
    with tempfile.TemporaryDirectory() as scratch:
        joined = Path(scratch, "joined")
        joined.write_bytes(b"\n".join(unit.read_bytes() for unit in units))
        overlay = Path(scratch, "overlay.json")
        stand_in = {"type": "file", "name": str(units[0]), "external-contents": str(joined)}
        overlay.write_text(
            json.dumps({"version": 0, "use-external-names": False, "roots": [stand_in]}))
        return not findings(build, units[0], f"--vfsoverlay={overlay}", *ANALYZE_EVERY_FUNCTION)


def check(build: Path, units: list[Path]) -> str:
    if len(units) > 1:
        if clean_together(build, units):
            return ""
        print(f"clang-tidy: checking {len(units)} files in {units[0].parent} one by one", flush=True)
    return "".join(findings(build, unit) for unit in units)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("build", type=Path, help="the folder that has compile_commands.json")
    parser.add_argument("units", type=Path, nargs="+")
    arguments = parser.parse_args()
    groups = group(arguments.build, [unit.resolve() for unit in arguments.units])
    with ThreadPoolExecutor(arguments.jobs) as pool:
        report = "".join(pool.map(lambda units: check(arguments.build, units), groups))
    print(report, end="")
    return 1 if report else 0


if __name__ == "__main__":
    sys.exit(main())
