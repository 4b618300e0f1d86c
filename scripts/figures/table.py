"""A table of figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from runs import Runs


def number(value: float) -> str:
    """Three digits, and no exponent."""
    if abs(value) >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("ms", 1e-3), ("µs", 1e-6)) if seconds >= s), ("ns", 1e-9))
    return f"{number(seconds / size)} {unit}"


@dataclass
class Figure:
    """A number that a plot can show."""

    value: float
    unit: str = ""
    plotted: bool = True

    def __str__(self) -> str:
        return number(self.value) + self.unit


Row = Sequence[str | Figure]


@dataclass
class Table:
    header: Sequence[str]
    rows: Sequence[Row]
    axis: str = ""  # what its plot shows; without one it has no plot

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


Maker = Callable[[Runs], Table]
