"""Measures the figures of the docs, and writes their tables and plots again.

A table stands between `<!-- figure: NAME -->` and `<!-- end -->` in README.md or docs/.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import capacity
import firmware
import headlines
import memory_zone
import plot
import system
from runs import Runs
from table import Maker

MAKERS: dict[str, Maker] = (
    memory_zone.MAKERS | capacity.MAKERS | system.MAKERS | firmware.MAKERS | headlines.MAKERS
)
BLOCK = re.compile(r"(<!-- figure: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def pages(root: Path) -> list[Path]:
    return [*sorted(root.glob("docs/*.md")), root / "README.md"]


def rewrite(page: Path, name: str, runs: Runs) -> None:
    runs.used.clear()
    table = MAKERS[name](runs)
    parts = [table.markdown()]
    # The README repeats a few figures, and leaves their commands to the docs.
    if page.name != "README.md":
        if runs.used:
            parts.insert(0, "```sh\n" + "".join(f"{line}\n" for line in runs.used) + "```\n")
        if table.axis:
            plot.draw(table, page.parent / "plots" / f"{name}.png")
            parts.append(f"![{table.axis}](plots/{name}.png)\n")
    body = "\n".join(parts)
    text = BLOCK.sub(lambda m: m[1] + body + m[3] if m[2] == name else m[0], page.read_text())
    page.write_text(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="figures", description=__doc__)
    parser.add_argument("build", type=Path, help="the build folder")
    parser.add_argument("names", nargs="*", help="the figures (default: all)")
    parser.add_argument("--reuse", action="store_true", help="keep the results of earlier runs")
    parser.add_argument("--root", type=Path, default=Path(), help="where README.md and docs/ are")
    arguments = parser.parse_intermixed_args()
    places = [(page, m[2]) for page in pages(arguments.root) for m in BLOCK.finditer(page.read_text())]
    for name in arguments.names + [name for _, name in places]:
        if name not in MAKERS:
            parser.error(f"no figure is called '{name}'; they are: {', '.join(MAKERS)}")
    runs = Runs(arguments.build, arguments.reuse)
    try:
        for page, name in places:
            if name in arguments.names or not arguments.names:
                rewrite(page, name, runs)
    except (OSError, LookupError, subprocess.CalledProcessError) as error:
        print(f"figures: {name}: {error}; --reuse keeps what has been measured", file=sys.stderr)
        return 1
    return 0


sys.exit(main())
