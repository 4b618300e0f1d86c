"""One database on one file system: its server, its client, and the records that it owes."""

import contextlib
import sys
import time
from pathlib import Path

from catalog import DATABASES
from job import Failure, Job, run, wait_until
from storage import Storage

CLIENT = Path(__file__).resolve().with_name("client.py")
# The kill comes after this many commits, and a moment more.
COMMITS_BEFORE_KILL = 50
SECONDS_BEFORE_KILL = 0.5


class Instance(contextlib.AbstractContextManager["Instance"]):
    """Leaving the context kills the server, if stop() has not ended it."""

    def __init__(self, name: str, storage: Storage) -> None:
        self._name = name
        self._storage = storage
        self._database = DATABASES[name](storage.root / "data", storage.scratch)
        self._server: Job | None = None
        self._servers = contextlib.ExitStack()
        self.acknowledged = 0
        run("the setup", storage.launcher, self._database.setup_command(), storage.scratch)

    def __exit__(self, *_: object) -> None:
        self._servers.close()

    def start(self) -> None:
        if (command := self._database.server_command()) is None:
            return
        server = Job("the server", self._storage.launcher, command, self._storage.scratch)
        self._server = self._servers.enter_context(server)

        def accepts() -> bool:
            server.require_running()
            with self._client("connect") as client:
                return client.wait() == 0

        try:
            wait_until(accepts, "a connection")
        except Failure as cause:
            server.require_running()
            raise server.failure(f"did not start: {cause}") from None

    def stop(self) -> None:
        if self._server:
            self._server.terminate()

    def kill_in_mid_work(self) -> None:
        with self._client("write", self.acknowledged) as writer:

            def is_under_way() -> bool:
                writer.require_running()
                return len(writer.lines()) >= COMMITS_BEFORE_KILL

            wait_until(is_under_way, "the first commits")
            time.sleep(SECONDS_BEFORE_KILL)
            writer.require_running()
            (self._server or writer).kill()
            writer.wait()
            self.acknowledged = int(writer.lines()[-1]) + 1

    def check(self) -> None:
        with self._client("check", self.acknowledged) as client:
            client.finish()

    def commits_per_second(self, milliseconds: int) -> float:
        with self._client("time", self.acknowledged, milliseconds) as client:
            commits, seconds = client.finish()[-1].split()
        self.acknowledged += int(commits)
        return int(commits) / float(seconds)

    def _client(self, action: str, *numbers: int) -> Job:
        database = self._database
        command = [sys.executable, "-B", str(CLIENT), self._name, str(database.data)]
        command += [str(database.sockets), action, *map(str, numbers)]
        launcher = [] if self._server else self._storage.launcher
        return Job(f"the client's {action}", launcher, command, self._storage.scratch)
