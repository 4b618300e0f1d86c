"""What must hold between two routes. routes.sh runs this in a directory that has the volume.

usage: cases.py MSSDFS FIRST-ROUTE SECOND-ROUTE CASE
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from peer import Failure, Peer, Refusal
from watcher import CHANGES

PAGE = 4096
SMALL = 4 * PAGE
# This is four times the memory zone, so most of it is on flash.
LARGE = 64 << 20


@dataclass(frozen=True)
class Pair:
    """Each call starts a new peer. All of them have the same directory of the volume."""

    first: Callable[[], Peer]
    second: Callable[[], Peer]
    may_refuse: bool


@contextlib.contextmanager
def both(pair: Pair, arrival: str) -> Iterator[tuple[Peer, Callable[[], Peer]]]:
    """Gives the first peer, and a function to call when the second is needed.

    With a `late` arrival the first route is the volume's only client until then, so it may cache.
    """
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(pair.first())
        early = stack.enter_context(pair.second()) if arrival == "early" else None
        yield first, lambda: early or stack.enter_context(pair.second())


def allow(pair: Pair, refusal: Refusal) -> None:
    if not pair.may_refuse:
        raise refusal
    print(f"refused, as is allowed: {refusal}")


def spread(size: int) -> list[int]:
    return [0, size // 2, size - PAGE]


def two_sqlite_writers(arrival: str, pair: Pair) -> None:
    insert = "insert into t values(randomblob(200))"
    count = "select count(*) from t"
    with both(pair, arrival) as (first, arrive):
        first.call("connect", "db")
        first.expect(["wal"], "sql", "pragma journal_mode=wal")
        first.call("sql", "create table t(x unique)")
        first.call("sql", insert)
        rows = 1
        second = arrive()
        writers = [first, second]
        try:
            second.call("connect", "db")
            second.call("sql", insert)
            rows += 1
        except Refusal as refusal:
            # SQLite reports a refused mapping so. Any other error means that it has seen damage.
            if "SQLITE_IOERR" not in str(refusal) and "SQLITE_CANTOPEN" not in str(refusal):
                raise
            allow(pair, refusal)
            writers.remove(second)
        # They take turns, which shows a stale mapping for certain, and then they race.
        for writer in writers * 3:
            writer.expect([rows], "sql", count)
            writer.call("sql", insert)
            rows += 1
        for writer in writers:
            writer.send("sql", insert, 100)
        for writer in writers:
            writer.receive()
            rows += 100
        for writer in writers:
            writer.call("disconnect")
    with pair.second() as reader:
        reader.call("connect", "db")
        reader.expect([rows], "sql", count)
        reader.expect(["ok"], "sql", "pragma integrity_check")


def two_mappings(size: int, arrival: str, pair: Pair) -> None:
    stored: dict[int, str] = {}

    def store(peer: Peer, within_page: int, text: str) -> None:
        for page in spread(size):
            peer.call("store", "file", page + within_page, text)
            stored[page + within_page] = text

    def expect_stores(peer: Peer, method: str) -> None:
        for offset, text in stored.items():
            peer.expect(text, method, "file", offset, len(text))

    with both(pair, arrival) as (first, arrive):
        first.call("create", "file", size)
        first.call("map", "file", size, "writable")
        store(first, 0, "before")
        second = arrive()
        mappers = [first, second]
        try:
            second.call("map", "file", size, "writable")
        except Refusal as refusal:
            allow(pair, refusal)
            mappers.remove(second)
        # They store to the same pages, so writing back a stale page would lose the other's bytes.
        for turn, mapper in enumerate(mappers * 2, start=1):
            store(mapper, 100 * turn, f"turn {turn}")
            for viewer in mappers:
                expect_stores(viewer, "load")
        for mapper in mappers:
            mapper.call("unmap", "file")
    # A refusal must not outlast the mapping that caused it.
    with pair.second() as reader:
        expect_stores(reader, "read")
        reader.call("map", "file", size, "writable")
        expect_stores(reader, "load")


def killed_mapper(size: int, pair: Pair) -> None:
    def expect_stores(peer: Peer) -> None:
        for offset in spread(size):
            peer.expect("unsynced", "read", "file", offset, 8)

    with pair.first() as mapper, pair.second() as survivor:
        mapper.call("create", "file", size)
        mapper.call("map", "file", size, "writable")
        for offset in spread(size):
            mapper.call("store", "file", offset, "unsynced")
        mapper.kill()
        expect_stores(survivor)
    with pair.second() as reader:
        expect_stores(reader)


def writes_are_seen(method: str, arrival: str, pair: Pair) -> None:
    """The first reads by `method`, from a file that it opened and read before the second wrote."""
    size = PAGE + 100
    with both(pair, arrival) as (reader, arrive):
        reader.call("create", "file", size)
        fd = reader.call("open", "file")
        source = fd
        if method == "load":
            reader.call("map", "file", SMALL, "read-only")
            source = "file"
        for offset in 0, PAGE:
            reader.expect("...", method, source, offset, 3)
        writer = arrive()
        for text in "one", "two":
            writer.call("write", "file", 0, text)
            reader.expect(text, method, source, 0, 3)
        # The first append stays within the last page, and the second adds one.
        for text in "end", "." * PAGE + "far":
            writer.call("append", "file", text)
            size += len(text)
            if method == "load":
                # A program may touch a mapping only as far as it knows the file to reach.
                reader.expect(size, "size", fd)
            reader.expect(text[-3:], method, source, size - 3, 3)


def watcher_hears(arrival: str, pair: Pair) -> None:
    with both(pair, arrival) as (watcher, arrive):
        watcher.call("create", "watched", 0)
        watcher.call("watch")
        changer = arrive()
        for number, (change, wanted) in enumerate(CHANGES):
            changer.call("shell", f"{change}; mkdir mark{number}")
            heard = watcher.call("events_before", f"mark{number}")
            if not set(wanted) <= set(heard):
                raise Failure(f"`{change}` gave the events {heard}, and not all of {wanted}")


Trials = dict[str, Callable[[Pair], None]]


def early_and_late(trial: Callable[..., None], *arguments: object) -> Trials:
    return {arrival: partial(trial, *arguments, arrival) for arrival in ("early", "late")}


CASES: dict[str, Trials] = {
    "sqlite": early_and_late(two_sqlite_writers),
    "small-mappings": early_and_late(two_mappings, SMALL),
    "large-mappings": early_and_late(two_mappings, LARGE),
    "killed-mapper": {
        "small": partial(killed_mapper, SMALL),
        "large": partial(killed_mapper, LARGE),
    },
    "write-to-mapping": early_and_late(writes_are_seen, "load"),
    "write-to-sendfile": early_and_late(writes_are_seen, "sendfile"),
    "write-to-copy": early_and_late(writes_are_seen, "copy_file_range"),
    "watcher": early_and_late(watcher_hears),
}


def main() -> int:
    mssdfs, first, second, case = sys.argv[1:]
    if case not in CASES:
        sys.exit(f"unknown case '{case}'; there are: {', '.join(CASES)}")
    failures = 0
    for name, trial in CASES[case].items():
        pair = Pair(
            first=partial(Peer, mssdfs, first, f"{case}-{name}"),
            second=partial(Peer, mssdfs, second, f"{case}-{name}"),
            may_refuse="mount" in (first, second),
        )
        try:
            trial(pair)
            print(f"passed: {case}, {name}", flush=True)
        except Failure as failure:
            print(f"FAILED: {case}, {name}: {failure}", flush=True)
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
