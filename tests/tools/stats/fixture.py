"""A volume in a scratch directory, its clients, and `mssdfs stats` as a user runs it."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path
from typing import Any, Callable, Sequence

MSSDFS = os.environ["MSSDFS"]
LIBRARY = os.environ["LIBULIBFS"]
HERE = Path(__file__).resolve().parent
# Whatever takes longer than this has hung.
SECONDS = 60
MIB = 1 << 20


class Agent:
    """See stats_client.py."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self.process = process
        self._input = process.stdin
        self._output = process.stdout
        self.pid = int(self._output.readline())

    def start(self, line: str) -> None:
        print(line, file=self._input, flush=True)

    def finish(self) -> None:
        assert self._output.readline() == "done\n"

    def do(self, *lines: str) -> None:
        for line in lines:
            self.start(line)
            self.finish()

    def kill(self) -> None:
        if self.process.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
        self.process.wait(SECONDS)


class StatsCase(unittest.TestCase):
    def setUp(self) -> None:
        scratch = tempfile.mkdtemp(dir="/dev/shm")
        self.addCleanup(shutil.rmtree, scratch)
        os.chmod(scratch, 0o755)
        os.chdir(scratch)
        self.mkfs()

    def skip(self, why: str) -> None:
        print("skipped:", why)
        self.skipTest(why)

    def mssdfs(self, *arguments: str, status: int = 0) -> "subprocess.CompletedProcess[str]":
        """Fails unless the output is valid UTF-8."""
        done = subprocess.run(
            [MSSDFS, *arguments], capture_output=True, encoding="utf-8", timeout=SECONDS
        )
        self.assertEqual(done.returncode, status, done.stderr)
        return done

    def mkfs(self) -> None:
        sizes = ["--memory-zone", "32M", "--block-zone", "256M"]
        self.mssdfs("mkfs", "vol", "--force", "--split", "64K", *sizes)

    def stats(self, volume: str = "vol") -> Any:
        return json.loads(self.mssdfs("stats", volume, "--json").stdout)

    def until(self, wanted: Callable[[Any], Any], volume: str = "vol") -> Any:
        deadline = time.monotonic() + SECONDS
        while not wanted(report := self.stats(volume)):
            self.assertLess(time.monotonic(), deadline, report)
            time.sleep(0.01)
        return report

    def spawn(self, *command: str) -> "subprocess.Popen[str]":
        pipe = subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8")
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def agent(self, launcher: Sequence[str] = ()) -> Agent:
        agent = Agent(self.spawn(*launcher, sys.executable, "-B", str(HERE / "stats_client.py"), LIBRARY))
        self.addCleanup(agent.kill)
        return agent

    def client(self, volume: str = "vol", options: str = "") -> Agent:
        """One that uses the library."""
        agent = self.agent()
        agent.do(f"mount({volume!r}, {options!r})")
        return agent

    def serve(self, *options: str) -> "subprocess.Popen[str]":
        service = self.spawn(MSSDFS, "serve", "vol", "--socket", "socket", *options)
        while not os.path.exists("socket"):
            self.assertIsNone(service.poll())
            time.sleep(0.01)
        return service

    def mount(self) -> None:
        """At `at`, through FUSE."""
        if not os.access("/dev/fuse", os.W_OK):
            self.skip("a mount needs /dev/fuse")
        os.mkdir("at")
        subprocess.run([MSSDFS, "mount", "vol", "at"], check=True, timeout=SECONDS)
        self.addCleanup(subprocess.call, ["fusermount3", "-quz", os.path.abspath("at")])
