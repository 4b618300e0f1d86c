"""Draws a table's figures as bars, with a panel for each column."""

import subprocess
from pathlib import Path

from table import Figure, Table, number

COLOUR = "#3B7EA1"


def panel(table: Table, column: int, left: float, right: float) -> list[str]:
    bars = [(y, cell) for y, row in enumerate(table.rows) if isinstance(cell := row[column], Figure)]
    values = [bar.value for _, bar in bars]
    logarithmic = min(values) > 0 and max(values) > 60 * min(values)
    start = min(values) / 3 if logarithmic else min(0, *values)
    end = max(values) * ((max(values) / start) ** 0.25 if logarithmic else 1.25)
    title = table.header[column] + (" (log scale)" if logarithmic else "")
    return [
        "$bars << END",
        *(f"{y} {bar.value} {number(bar.value)}" for y, bar in bars),
        "END",
        f"set lmargin at screen {left}; set rmargin at screen {right}",
        f'set title "{title}"; {"set" if logarithmic else "unset"} logscale x',
        f"plot [{start}:{end}] $bars using 2:1:({start if logarithmic else 0}):2:($1-.35):($1+.35)"
        f" with boxxyerror linecolor rgb '{COLOUR}',"
        " $bars using 2:1:3 with labels left offset .5,0",
        "unset ytics",
    ]


def draw(table: Table, path: Path) -> None:
    columns = [
        column
        for column in range(len(table.header))
        if any(isinstance(cell := row[column], Figure) and cell.plotted for row in table.rows)
    ]
    labels = [str(row[0]).replace("`", "") for row in table.rows]
    height = 100 + 22 * len(labels)
    left = (30 + 6.6 * max(map(len, labels))) / 1000
    width = (1 - left) / len(columns)
    path.parent.mkdir(exist_ok=True)
    lines = [
        f"set terminal pngcairo size 1000,{height} font 'sans,9' noenhanced; set output '{path}'",
        f'set multiplot; set label 1 "{table.axis}" at screen .5,screen {12 / height} center',
        f"set tmargin at screen {1 - 40 / height}; set bmargin at screen {40 / height}",
        "set key off; set style fill solid noborder; set border 0; unset xtics",
        f"set yrange [{len(labels) - 0.5}:-.5]",
        "set ytics scale 0 (" + ", ".join(f'"{label}" {y}' for y, label in enumerate(labels)) + ")",
    ]
    for place, column in enumerate(columns):
        lines += panel(table, column, left + place * width, left + (place + 1) * width - 0.02)
        lines.append("unset label 1")
    subprocess.run(["gnuplot"], input="\n".join(lines).encode(), check=True)
