"""Sums ctest's JUnit reports: lists what was skipped and what failed, and ends with the counts.

usage: test_summary.py REPORT...

Each line of a test's output that starts with "skipped: " is a part that the test left out, and
counts as a skip. A missing report counts as a failure. Exits with 1 if anything failed.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

SKIP_MARK = "skipped: "
QUOTED_LINES = 12


@dataclass
class Summary:
    passed: int = 0
    failed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    quotes: list[str] = field(default_factory=list)

    def add_report(self, report: Path) -> None:
        try:
            cases = ElementTree.parse(report).findall("testcase")
        except (OSError, ElementTree.ParseError):
            cases = []
        if not cases:
            self.failed.append(f"{report.stem}: no test ran")
        for case in cases:
            self.add_case(report.stem, case)

    def add_case(self, stage: str, case: ElementTree.Element) -> None:
        name = case.attrib["name"]
        output = case.findtext("system-out", "")
        lines = [line for line in output.splitlines() if line.startswith(SKIP_MARK)]
        reasons = [
            line.removeprefix(SKIP_MARK).removeprefix(f"{name}: ") for line in dict.fromkeys(lines)
        ]
        if was_skipped(case, output):
            reason = reasons[0] if reasons else "no reason given"
            self.skipped.append(f"{stage}: {name}: {reason}")
            return
        self.skipped += [f"{stage}: part of {name}: {reason}" for reason in reasons]
        if case.get("status") == "run":
            self.passed += 1
        else:
            self.failed.append(f"{stage}: {name}")
            self.quotes.append(f"{stage}: {name}{first_failure(output)}")


def first_failure(output: str) -> str:
    """Quotes a failed test where it went wrong, since that may lie far back in a long log."""
    lines = output.splitlines()
    marked = (i for i, line in enumerate(lines) if line.endswith(": Failure") or "ERROR" in line)
    start = next(marked, max(len(lines) - QUOTED_LINES, 0))
    return "".join(f"\n    {line}" for line in lines[start : start + QUOTED_LINES])


def was_skipped(case: ElementTree.Element, output: str) -> bool:
    if case.get("status") == "disabled":
        return True
    # ctest also reports as skipped a test that it cannot start, and one that fails after it has
    # printed GoogleTest's mark for a skip.
    skip = case.find("skipped")
    asked = skip is not None and skip.get("message", "").startswith("SKIP_")
    return asked and "[  FAILED  ]" not in output and "Sanitizer: " not in output


def main() -> int:
    summary = Summary()
    for report in sys.argv[1:]:
        summary.add_report(Path(report))
    lists = {"Skipped": summary.skipped, "What went wrong": summary.quotes, "Failed": summary.failed}
    for title, entries in lists.items():
        if entries:
            print(f"\n{title}:", *entries, sep="\n  ")
    print(f"\n{summary.passed} passed, {len(summary.failed)} failed, {len(summary.skipped)} skipped")
    return 1 if summary.failed else 0


if __name__ == "__main__":
    sys.exit(main())
