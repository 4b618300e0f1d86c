"""An inotify watcher, and the changes that it is tested with."""

import ctypes
import os
import select
import struct

KINDS = {
    0x2: "MODIFY",
    0x4: "ATTRIB",
    0x8: "CLOSE_WRITE",
    0x40: "MOVED_FROM",
    0x80: "MOVED_TO",
    0x100: "CREATE",
    0x200: "DELETE",
    0x400: "DELETE_SELF",
    0x800: "MOVE_SELF",
}
IS_DIRECTORY = 0x40000000
HEADER = struct.Struct("iIII")
# An event that has not come after this long is lost.
PATIENCE_SECONDS = 10

# Shell commands for the watched directory, in order, each with the events that it must cause.
# An event with no name is from the watch on the file `watched` itself.
CHANGES = [
    (": >file", ["CREATE file", "CLOSE_WRITE file"]),
    ("echo text >>file", ["MODIFY file", "CLOSE_WRITE file"]),
    ("chmod 600 file", ["ATTRIB file"]),
    ("mv file renamed", ["MOVED_FROM file", "MOVED_TO renamed from file"]),
    ("ln -s renamed link", ["CREATE link"]),
    ("rm renamed", ["DELETE renamed"]),
    ("mkdir folder", ["CREATE folder/"]),
    ("chmod 700 folder", ["ATTRIB folder/"]),
    ("mv folder other", ["MOVED_FROM folder/", "MOVED_TO other/ from folder/"]),
    ("rmdir other", ["DELETE other/"]),
    ("echo text >>watched", ["MODIFY", "CLOSE_WRITE", "MODIFY watched"]),
    ("chmod 600 watched", ["ATTRIB", "ATTRIB watched"]),
    ("mv watched moved", ["MOVE_SELF", "MOVED_TO moved from watched"]),
    ("rm moved", ["DELETE_SELF", "DELETE moved"]),
]


class Watcher:
    """Watches a directory, and the file `watched` in it."""

    def __init__(self, directory: str) -> None:
        libc = ctypes.CDLL(None, use_errno=True)
        self._fd: int = libc.inotify_init1(os.O_CLOEXEC)
        self._moved: dict[int, str] = {}
        for path in directory, f"{directory}/watched":
            if self._fd < 0 or libc.inotify_add_watch(self._fd, path.encode(), sum(KINDS)) < 0:
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def events_before(self, mark: str) -> list[str]:
        """Gives the distinct events that come before the directory `mark` is made, sorted."""
        events: set[str] = set()
        while f"CREATE {mark}/" not in events:
            if not select.select([self._fd], [], [], PATIENCE_SECONDS)[0]:
                raise TimeoutError(f"inotify reported {sorted(events)}, and never {mark}")
            events |= self._read()
        return sorted(events - {f"CREATE {mark}/"})

    def _read(self) -> set[str]:
        events: set[str] = set()
        data = os.read(self._fd, 65536)
        while data:
            _, mask, cookie, length = HEADER.unpack_from(data)
            name = data[HEADER.size : HEADER.size + length].rstrip(b"\0").decode()
            data = data[HEADER.size + length :]
            kind = KINDS.get(mask & ~IS_DIRECTORY)
            name += "/" if mask & IS_DIRECTORY else ""
            if kind == "MOVED_FROM" and cookie:
                self._moved[cookie] = name
            elif kind == "MOVED_TO":
                name += f" from {self._moved.pop(cookie, 'an unknown cookie')}"
            if kind:
                events.add(f"{kind} {name}".rstrip())
        return events
