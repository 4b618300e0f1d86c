"""The file systems that a database is put on, each in scratch folders that go afterwards."""

import contextlib
import os
import pwd
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from database import Command
from job import Failure, run

# Unlike /tmp, /var/tmp is nearly always on a disk.
DISK = os.environ.get("TMPDIR", "/var/tmp")


@dataclass(frozen=True)
class Storage:
    root: Path  # An empty directory on the file system.
    scratch: Path  # A directory of the host's, which no other user can enter.
    launcher: Command  # What comes before a command that is to see `root`.


@dataclass(frozen=True)
class Owner:
    """The user whose files they are, and what makes a command run as that user."""

    uid: int
    gid: int
    launcher: Command


def caller() -> Owner:
    return Owner(os.geteuid(), os.getegid(), [])


def unprivileged(mssdfs: Path) -> Owner:
    if os.geteuid() != 0:
        return caller()
    user = pwd.getpwnam("nobody")
    launcher = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    # A build in root's home is closed to others, who could then not load the preload.
    if subprocess.run([*launcher, "test", "-r", mssdfs], check=False).returncode != 0:
        launcher += ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"]
    return Owner(user.pw_uid, user.pw_gid, launcher)


@contextlib.contextmanager
def _scratch(parent: str, owner: Owner) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mssdfs-databases-", dir=parent) as name:
        os.chown(name, owner.uid, owner.gid)
        yield Path(name).resolve()


@contextlib.contextmanager
def on_host(owner: Owner) -> Iterator[Storage]:
    with _scratch(DISK, owner) as scratch:
        yield Storage(scratch, scratch, owner.launcher)


@contextlib.contextmanager
def on_volume(mssdfs: Path, route: str, owner: Owner) -> Iterator[Storage]:
    """Makes a volume. Unless the body raises, it must end clean, with nothing left on the host."""
    with _scratch(DISK, owner) as scratch, _scratch("/dev/shm", owner) as memory:
        volume, root = scratch / "volume", scratch / "at"

        def command(name: str, *words: str) -> None:
            run(f"mssdfs {name}", [], [str(mssdfs), name, str(volume), *words], scratch)

        command("mkfs", "--memory-zone=512M", "--block-zone=2G", f"--memory-path={memory}/memory")
        for path in volume, *volume.iterdir():
            os.chown(path, owner.uid, owner.gid)
        command("run", f"--at={root}", "--", "chown", f"{owner.uid}:{owner.gid}", str(root))
        if route == "run":
            launcher = [str(mssdfs), "run", str(volume), f"--at={root}", "--"]
            yield Storage(root, scratch, launcher + owner.launcher)
        else:
            root.mkdir()
            command("mount", str(root))
            try:
                yield Storage(root, scratch, owner.launcher)
            finally:
                run("the unmount", [], ["fusermount3", "-uz", str(root)], scratch)
        if root.exists() and any(root.iterdir()):
            raise Failure("the database wrote to the host's file system, under the prefix")
        command("fsck")
