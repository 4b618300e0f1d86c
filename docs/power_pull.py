"""The writer and the check for pulling a machine's power. See operations.md.

usage: power_pull.py write DIRECTORY >acknowledged
       power_pull.py check DIRECTORY <acknowledged
"""

import itertools
import os
import random
import sys
from pathlib import Path

# Records take turns in this many files, so the volume never fills.
FILES = 1000


def record(number: int) -> bytes:
    """Its number, and then up to 512 KiB that follow from that."""
    source = random.Random(number)
    return b"%d\n" % number + source.randbytes(source.randint(1, 1 << source.randint(6, 19)))


def write() -> None:
    # There is no fsync, since the volume promises that a call is durable when it returns.
    for number in itertools.count():
        Path("draft").write_bytes(record(number))
        os.rename("draft", str(number % FILES))
        os.write(1, b"%d\n" % number)


def fault(number: int) -> str:
    """A later record may have taken this one's place, and its number may never have got out."""
    try:
        found = Path(str(number % FILES)).read_bytes()
        held = int(found.partition(b"\n")[0][:20])
    except (OSError, ValueError) as error:
        return f"cannot be read: {error}"
    if held < number:
        return f"is lost: its file has record {held}"
    return "" if held % FILES == number % FILES and found == record(held) else "has wrong bytes"


def check() -> None:
    numbers = [int(line) for line in sys.stdin if line.endswith("\n")]
    if not numbers:
        sys.exit("no record was acknowledged, so this round shows nothing")
    faults = [f"record {number} {why}" for number in numbers[-FILES:] if (why := fault(number))]
    if faults:
        sys.exit("\n".join(faults))
    print(f"{len(numbers)} records were acknowledged, and each file has its last one or a later one")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("write", "check"):
        sys.exit(__doc__)
    os.chdir(sys.argv[2])
    {"write": write, "check": check}[sys.argv[1]]()
