"""A database's one client. For a library, this is the process that is killed.

usage: client.py DATABASE DATA SOCKETS connect|write|check|time [NUMBER...]
"""

import hashlib
import itertools
import os
import sys
import time
from pathlib import Path

from catalog import DATABASES
from database import Database


def record(number: int) -> tuple[str, str]:
    key = f"{number:012}"
    return key, hashlib.sha512(key.encode()).hexdigest()


def write(database: Database, first: int) -> None:
    """Commits records until it is stopped, and prints the number of each that is acknowledged."""
    for number in itertools.count(first):
        database.commit(*record(number))
        os.write(sys.stdout.fileno(), b"%d\n" % number)


def check(database: Database, count: int) -> None:
    records = map(record, range(count))
    lost = [key for key, value in records if database.read(key) != value]
    if lost:
        sys.exit(f"{len(lost)} of {count} acknowledged records are lost or wrong, from {lost[0]}")


def time_commits(database: Database, first: int, milliseconds: int) -> None:
    """Prints the number of commits and the seconds that they took."""
    start = time.monotonic()
    commits = 0
    while (seconds := time.monotonic() - start) * 1000 < milliseconds:
        database.commit(*record(first + commits))
        commits += 1
    print(commits, seconds)


def main() -> None:
    name, data, sockets, action = sys.argv[1:5]
    numbers = [int(word) for word in sys.argv[5:]]
    database = DATABASES[name](Path(data), Path(sockets))
    database.connect()
    if action == "write":
        write(database, *numbers)
    elif action == "check":
        check(database, *numbers)
    elif action == "time":
        time_commits(database, *numbers)
    elif action != "connect":
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
