"""An agent as the test sees it, with the route that it takes to the volume."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

AGENT = Path(__file__).resolve().with_name("agent.py")
# A step that takes longer than this has hung.
STEP_SECONDS = 100


class Failure(Exception):
    pass


class Refusal(Failure):
    """A call has returned an error, which some cases allow."""


class Peer(contextlib.AbstractContextManager["Peer"]):
    """Each has a mount or an `mssdfs run` of its own, of `volume` in the working directory."""

    def __init__(self, mssdfs: str, route: str, folder: str) -> None:
        self._route = route
        self._request = "its start"
        self._at = Path(tempfile.mkdtemp(prefix="route-", dir=".")).resolve() / "at"
        launcher = []
        if route == "run":
            launcher = [mssdfs, "run", "volume", "--at", str(self._at), "--"]
        elif route == "mount":
            self._at.mkdir()
            subprocess.run([mssdfs, "mount", "volume", self._at], check=True, timeout=STEP_SECONDS)
        else:
            self._at = Path.cwd()
        script = 'mkdir -p "$1" && exec "$2" -B "$3" "$1"'
        arguments = [str(self._at / folder), sys.executable, str(AGENT)]
        self._process = subprocess.Popen(
            [*launcher, "sh", "-c", script, "sh", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._killed = False
        self._pid: int = self.call("pid")

    def __exit__(self, failure: object, *_: object) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            status = self._process.wait(STEP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            raise Failure(f"the agent on {self._route} does not end") from None
        finally:
            if self._route == "mount":
                subprocess.run(["fusermount3", "-uz", self._at], check=True, timeout=STEP_SECONDS)
        if status != 0 and not self._killed and not failure:
            raise Failure(f"the agent on {self._route} ended with status {status}")

    def call(self, *request: object) -> Any:
        self.send(*request)
        return self.receive()

    def send(self, *request: object) -> None:
        assert self._process.stdin
        self._request = f"{request} on {self._route}"
        self._process.stdin.write(json.dumps(request).encode() + b"\n")

    def receive(self) -> Any:
        assert self._process.stdout
        if not select.select([self._process.stdout], [], [], STEP_SECONDS)[0]:
            os.killpg(self._process.pid, signal.SIGKILL)
            raise Failure(f"{self._request} hangs")
        if not (line := self._process.stdout.readline()):
            raise Failure(f"{self._request} ended the agent, with status {self._process.wait()}")
        reply = json.loads(line)
        if "error" in reply:
            raise Refusal(f"{self._request} failed: {reply['error']}")
        return reply["result"]

    def expect(self, wanted: object, *request: object) -> None:
        if (found := self.call(*request)) != wanted:
            raise Failure(f"{self._request} gave {found!r}, and not {wanted!r}")

    def kill(self) -> None:
        """Kills the agent, and not the `mssdfs` that serves it."""
        self._killed = True
        os.kill(self._pid, signal.SIGKILL)
        self._process.wait(STEP_SECONDS)
