"""A client that runs each line of its input as Python, and answers when it has.

usage: stats_client.py LIBULIBFS
"""

import ctypes
import fcntl
import os
import sys
import threading
from typing import Any, Callable

library = ctypes.CDLL(sys.argv[1], use_errno=True)
library.ulibfs_mount.restype = ctypes.c_void_p
volume = ctypes.c_void_p()


def mount(path: str, options: str = "") -> None:
    volume.value = library.ulibfs_mount(path.encode(), options.encode())
    assert volume.value, os.strerror(ctypes.get_errno())


def call(name: str, *arguments: Any) -> int:
    """Makes a call of ulibfs.h. Numbers are passed as whole words, which suits an int too."""
    words = [ctypes.c_long(each) if isinstance(each, int) else each for each in arguments]
    return int(getattr(library, "ulibfs_" + name)(volume, *words))


def create(path: str) -> int:
    fd = call("open", path.encode(), os.O_RDWR | os.O_CREAT, 0o666)
    assert fd >= 0, os.strerror(ctypes.get_errno())
    return fd


def read(fd: int, count: int) -> None:
    assert call("pread", fd, ctypes.create_string_buffer(count), count, 0) == count


def write(fd: int, count: int) -> None:
    assert call("pwrite", fd, os.urandom(count), count, 0) == count


def in_threads(count: int, work: Callable[[], Any]) -> None:
    """Runs work() in so many threads, which are all alive at once."""
    together = threading.Barrier(count)
    threads = [threading.Thread(target=lambda: (together.wait(), work())) for _ in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def rename_self(name: bytes) -> None:
    set_name = 15
    assert ctypes.CDLL(None).prctl(set_name, name, 0, 0, 0) == 0


names = {**globals(), "fcntl": fcntl}
print(os.getpid(), flush=True)
for line in sys.stdin:
    exec(line, names)
    print("done", flush=True)
