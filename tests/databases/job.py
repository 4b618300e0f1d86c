"""Commands that cannot hang the test, and that leave no process behind."""

import contextlib
import os
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from database import Command

# A step that takes longer than this has hung.
STEP_SECONDS = 60
# The caller's settings must not reach a database.
ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL": "C.UTF-8"}


class Failure(Exception):
    pass


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + STEP_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {STEP_SECONDS} s for {what}")
        time.sleep(0.05)


def _family(root: int) -> list[int]:
    """Lists a process and its descendants. PostgreSQL's each have a session of their own."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parents[int(path.parent.name)] = int(path.read_bytes().rpartition(b")")[2].split()[1])
    family = [root]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return family


def _kill_family(root: int) -> None:
    handles = []
    for pid in _family(root):
        with contextlib.suppress(ProcessLookupError):
            handles.append(os.pidfd_open(pid))
            signal.pidfd_send_signal(handles[-1], signal.SIGKILL)
    for handle in handles:
        select.select([handle], [], [], STEP_SECONDS)
        os.close(handle)


class Job(contextlib.AbstractContextManager["Job"]):
    """A command behind a launcher, such as `mssdfs run VOL --`. Leaving the context kills both."""

    def __init__(self, name: str, launcher: Command, command: Command, folder: Path) -> None:
        self.name = name
        self._output = tempfile.TemporaryFile()
        self._errors = tempfile.TemporaryFile()
        # The first line of the output tells the command's process from the launcher's.
        self._process = subprocess.Popen(
            [*launcher, "sh", "-c", 'echo $$ && exec "$@"', "sh", *command],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._errors,
            cwd=folder,
            env=ENVIRONMENT,
            start_new_session=True,
        )

    def __exit__(self, *_: object) -> None:
        if self._process.poll() is None:
            _kill_family(self._process.pid)
            self._process.poll()
        self._output.close()
        self._errors.close()

    def lines(self) -> list[str]:
        """Gives the whole lines that the command has printed so far."""
        return _contents(self._output.fileno()).split("\n")[1:-1]

    def require_running(self) -> None:
        if self._process.poll() is not None:
            raise self.failure(f"ended early, with status {self._process.returncode}")

    def wait(self) -> int:
        try:
            return self._process.wait(STEP_SECONDS)
        except subprocess.TimeoutExpired:
            raise self.failure(f"did not end within {STEP_SECONDS} s") from None

    def finish(self) -> list[str]:
        if (status := self.wait()) != 0:
            raise self.failure(f"failed with status {status}")
        return self.lines()

    def terminate(self) -> None:
        self.require_running()
        os.kill(self._command_pid(), signal.SIGTERM)
        # etcd ends by raising the signal again.
        if (status := self.wait()) not in (0, -signal.SIGTERM, 128 + signal.SIGTERM):
            raise self.failure(f"ended with status {status} at SIGTERM")

    def kill(self) -> None:
        """Kills the command and its descendants, and lets the launcher end by itself."""
        self.require_running()
        _kill_family(self._command_pid())
        self.wait()

    def failure(self, what: str) -> Failure:
        said = self.lines()[-5:] + _contents(self._errors.fileno()).splitlines()[-15:]
        return Failure("\n    ".join([f"{self.name} {what}", *said]))

    def _command_pid(self) -> int:
        return int(_contents(self._output.fileno()).partition("\n")[0])


def _contents(descriptor: int) -> str:
    # The command shares the file's offset, so reading must not move it.
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")


def run(name: str, launcher: Command, command: Command, folder: Path) -> list[str]:
    with Job(name, launcher, command, folder) as job:
        return job.finish()
