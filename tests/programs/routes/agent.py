"""A process on one route, which does as it is told in its directory.

usage: agent.py DIRECTORY
Each line of its input is a JSON list of a method of Agent and its arguments. It answers each with a
line that has the `result`, or the `error` of the system or of SQLite.
"""

import ctypes
import json
import mmap
import os
import sqlite3
import subprocess
import sys

from watcher import Watcher

# Python's own mmap cannot reach past the end of a file.
libc = ctypes.CDLL(None, use_errno=True)
libc.mmap.restype = ctypes.c_ssize_t
libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


def checked(result: int) -> int:
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class Agent:
    def __init__(self) -> None:
        self._mappings: dict[str, tuple[int, int]] = {}

    def pid(self) -> int:
        return os.getpid()

    def shell(self, command: str) -> None:
        subprocess.run(["bash", "-ec", command], stdin=subprocess.DEVNULL, check=True)

    def create(self, name: str, size: int) -> None:
        with open(name, "wb", buffering=0) as file:
            while file.tell() < size:
                file.write(b"." * min(size - file.tell(), 1 << 20))
            os.fsync(file)

    def write(self, name: str, offset: int, text: str) -> None:
        with open(name, "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), text.encode(), offset)

    def append(self, name: str, text: str) -> None:
        with open(name, "ab", buffering=0) as file:
            file.write(text.encode())

    def read(self, name: str, offset: int, size: int) -> str:
        with open(name, "rb", buffering=0) as file:
            return os.pread(file.fileno(), size, offset).decode()

    def open(self, name: str) -> int:
        return os.open(name, os.O_RDONLY)

    def size(self, fd: int) -> int:
        return os.fstat(fd).st_size

    def sendfile(self, fd: int, offset: int, size: int) -> str:
        reader, writer = os.pipe()
        with open(reader) as pipe:
            with open(writer, "wb"):
                os.sendfile(writer, fd, offset, size)
            return pipe.read()

    def copy_file_range(self, fd: int, offset: int, size: int) -> str:
        with open("copy", "w+") as copy:
            os.copy_file_range(fd, copy.fileno(), size, offset, 0)
            return copy.read()

    def map(self, name: str, size: int, access: str) -> None:
        writable = access == "writable"
        protection = mmap.PROT_READ | (mmap.PROT_WRITE if writable else 0)
        with open(name, "r+b" if writable else "rb") as file:
            start = checked(libc.mmap(None, size, protection, mmap.MAP_SHARED, file.fileno(), 0))
        self._mappings[name] = start, size

    def unmap(self, name: str) -> None:
        checked(libc.munmap(*self._mappings.pop(name)))

    def load(self, name: str, offset: int, size: int) -> str:
        return ctypes.string_at(self._mappings[name][0] + offset, size).decode()

    def store(self, name: str, offset: int, text: str) -> None:
        ctypes.memmove(self._mappings[name][0] + offset, text.encode(), len(text))

    def connect(self, name: str) -> None:
        self._database = sqlite3.connect(name, timeout=60, isolation_level=None)

    def sql(self, statement: str, times: int = 1) -> list[object]:
        """Gives the first column of the last run."""
        for _ in range(times):
            rows = self._database.execute(statement).fetchall()
        return [row[0] for row in rows]

    def disconnect(self) -> None:
        self._database.close()

    def watch(self) -> None:
        self._watcher = Watcher(os.getcwd())

    def events_before(self, mark: str) -> list[str]:
        return self._watcher.events_before(mark)


def main() -> None:
    os.chdir(sys.argv[1])
    agent = Agent()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        try:
            reply = {"result": getattr(agent, method)(*arguments)}
        except sqlite3.Error as error:
            reply = {"error": f"{error.sqlite_errorname}: {error}"}
        except OSError as error:
            reply = {"error": str(error)}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
