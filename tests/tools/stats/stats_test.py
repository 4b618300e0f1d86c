"""Tests of `mssdfs stats`. MSSDFS and LIBULIBFS name what has been built."""

import hashlib
import importlib
import json
import os
import signal
import subprocess
import unittest
from pathlib import Path
from typing import Any

from fixture import MIB, MSSDFS, SECONDS, Agent, StatsCase

RUN = [MSSDFS, "run", "vol", "--no-mount", "--"]


def some_calls(report: Any) -> dict[str, int]:
    return {kind: count for kind, count in report["calls"].items() if count}


def pids(report: Any) -> list[int]:
    return [client["pid"] for client in report["clients"]]


class Counts(StatsCase):
    def expect_exact_counts(self, volume: str) -> None:
        client = self.client(volume, "background=off")
        client.do(
            "small, large = create('/small'), create('/large')",
            f"write(small, 4096); write(large, {MIB}); call('fsync', small)",
            f"read(small, 100); read(large, {MIB}); read(large, {MIB})",
            "call('close', create('/small')); call('mkdir', b'/d', 0o700)",
            "call('rename', b'/small', b'/d/small'); call('unlink', b'/d/small')",
            "call('stat', b'/missing', ctypes.create_string_buffer(256))",
            "call('fallocate', large, 0, 0, 1 << 32)",
        )
        report = self.stats(volume)
        once = ["sync", "close", "stat", "allocate", "mkdir", "unlink", "rename"]
        calls = {"read": 3, "write": 2, "open": 3, "create": 2} | dict.fromkeys(once, 1)
        self.assertEqual(some_calls(report), calls)
        self.assertEqual(report["bytes"]["written"], {"byte_path": 4096, "block_path": MIB})
        self.assertEqual(report["bytes"]["read"], {"byte_path": 100, "block_path": 2 * MIB})
        self.assertEqual(sum(report["cache"]["data"].values()), 512)
        self.assertGreaterEqual(report["cache"]["data"]["hits"], 256)
        self.assertEqual(report["errors"], dict.fromkeys(report["errors"], 0) | {"no_space": 1})
        self.assertEqual(pids(report), [client.pid])

    def test_of_the_library(self) -> None:
        self.expect_exact_counts("vol")

    def test_of_a_service_outlast_it(self) -> None:
        for device in ["file", "sim"]:
            self.mkfs()
            service = self.serve("--device", device)
            self.expect_exact_counts("socket")
            self.assertIn("give its socket", self.mssdfs("stats", "vol", status=1).stderr)
            served = self.stats("socket")
            service.terminate()
            service.wait(SECONDS)
            self.assertEqual(self.stats()["calls"], served["calls"])

    def test_of_run_add_up_after_it_has_ended(self) -> None:
        Path("file").write_bytes(bytes(5000))
        for copies in [1, 2]:
            self.mssdfs(*RUN[1:], "cp", "file", f"/mssd/{copies}")
            report = self.stats()
            self.assertEqual((report["state"], report["clients"]), ("unmounted", []))
            self.assertEqual(report["calls"]["create"], copies)
            self.assertEqual(report["bytes"]["written"]["byte_path"], 5000 * copies)
        self.mkfs()
        self.assertEqual(some_calls(self.stats()), {})

    def test_of_a_mount(self) -> None:
        self.mount()
        Path("at/file").write_bytes(bytes(5000))
        report = self.stats()
        self.assertEqual(report["calls"]["create"], 1)
        self.assertEqual(report["bytes"]["written"]["byte_path"], 5000)
        self.assertEqual([client["command"] for client in report["clients"]], ["mssdfs"])

    def test_of_many_threads_and_children_are_exact(self) -> None:
        client = self.client()
        client.do(
            "fd = create('/file'); write(fd, 8)",
            "work = lambda: in_threads(150, lambda: [read(fd, 8) for _ in range(20)])",
            "child = os.fork(); work(); os.waitpid(child, 0) if child else os._exit(0)",
        )
        self.assertEqual(self.stats()["calls"]["read"], 2 * 150 * 20)

    def test_of_killed_clients_stay_and_a_loss_is_told(self) -> None:
        keeper = self.client()
        for count in [1, 2]:
            victim = self.client()
            victim.do(f"create('/{count}')")
            victim.kill()
            report = self.until(lambda report: pids(report) == [keeper.pid])
            self.assertEqual(report["calls"]["create"], count)
        keeper.do("call('unmount')", "mount('vol')")
        keeper.kill()
        after = self.until(lambda report: report["state"] == "abandoned")
        self.assertEqual((after["calls"], after["since"]), (report["calls"], report["since"]))
        self.client()
        self.assertEqual(self.stats()["errors"]["unclean_unmount"], 1)

    def test_of_write_back_and_paging(self) -> None:
        self.mssdfs("mkfs", "vol", "--force", "--memory-zone", "16M", "--block-zone", "256M")
        client = self.client(options="background=off,cache=0")
        client.do("fd = create('/file'); write(fd, 8192)", "assert call('write_back', fd) == 0")
        self.assertEqual(self.stats()["write_back"], {"bytes": 8192, "batches": 1, "stalls": 0})
        client.do(
            "names = [f'/{number:0200}'.encode() for number in range(50000)]",
            "for name in names: assert call('mknod', name, 0o100600, 0) == 0",
            "for name in names[:100]: assert call('chmod', name, 0o644) == 0",
        )
        report = self.stats()
        self.assertGreater(min(report["paging"].values()), 0)
        self.assertGreater(report["cache"]["metadata"]["misses"], 0)


class Waits(StatsCase):
    def expect_wait(self, lock: str, holder: Agent, waiter: Agent, volume: str = "vol") -> Any:
        report = self.until(lambda report: report["waits"], volume)
        (wait,) = report["waits"]
        found = (wait["lock"], wait["holder"]["pid"], wait["waiter"]["pid"])
        self.assertEqual(found, (lock, holder.pid, waiter.pid))
        self.assertRegex(
            self.mssdfs("stats", volume).stdout, rf"\({holder.pid}.*\) holds.*\({waiter.pid}\)"
        )
        return report

    def expect_file_lock_waits(self, holder: Agent, waiter: Agent, path: str, volume: str) -> None:
        for agent in [holder, waiter]:
            agent.do(f"fd = os.open({path!r}, os.O_RDWR | os.O_CREAT)")
        for lock, function in [("fcntl", "fcntl.lockf"), ("flock", "fcntl.flock")]:
            holder.do(f"{function}(fd, fcntl.LOCK_EX)")
            waiter.start(f"{function}(fd, fcntl.LOCK_SH)")
            report = self.expect_wait(lock, holder, waiter, volume)
            self.assertEqual(sum(client["holds_up"] for client in report["clients"]), 1)
            holder.do(f"{function}(fd, fcntl.LOCK_UN)")
            waiter.finish()
            self.assertEqual(self.stats(volume)["waits"], [])

    def test_for_file_locks_under_run(self) -> None:
        self.expect_file_lock_waits(self.agent(RUN), self.agent(RUN), "/mssd/file", "vol")

    def test_for_file_locks_through_a_mount(self) -> None:
        self.mount()
        self.expect_file_lock_waits(self.agent(), self.agent(), "at/file", "vol")

    def test_for_file_locks_in_a_service(self) -> None:
        self.serve()
        run = [word.replace("vol", "socket") for word in RUN[1:]]
        holder, waiter = self.agent([MSSDFS, *run]), self.agent([MSSDFS, *run])
        self.expect_file_lock_waits(holder, waiter, "/mssd/file", "socket")

    def test_for_a_writer_that_is_stopped(self) -> None:
        holder, waiter = self.client(), self.client()
        holder.do("fd = create('/file')", "data = bytes(60000)")
        waiter.do("fd = create('/file')")
        holder.start("while True: call('pwrite', fd, data, len(data), 0)")
        # It may stop between two writes.
        while True:
            writes = self.stats()["calls"]["write"]
            os.kill(holder.pid, signal.SIGCONT)
            self.until(lambda report: report["calls"]["write"] > writes + 10)
            os.kill(holder.pid, signal.SIGSTOP)
            os.waitpid(holder.pid, os.WUNTRACED)
            syncs = self.stats()["calls"]["sync"]
            waiter.start("call('ftruncate', fd, 60001); call('fsync', fd)")
            report = self.until(lambda report: report["waits"] or report["calls"]["sync"] > syncs)
            if report["waits"]:
                break
            waiter.finish()
        report = self.expect_wait("inode", holder, waiter)
        self.assertIn(
            {"pid": holder.pid, "command": "python3", "stopped": True, "holds_up": 1},
            report["clients"],
        )
        holder.kill()
        waiter.finish()
        self.assertEqual(self.stats()["waits"], [])

    def test_for_a_mount_that_is_stopped(self) -> None:
        self.mount()
        Path("at/file").write_bytes(b"cached")
        (server,) = pids(self.stats())
        os.kill(server, signal.SIGSTOP)
        self.addCleanup(os.kill, server, signal.SIGCONT)
        self.agent().start("mount('vol')")
        (wait,) = self.until(lambda report: report["waits"])["waits"]
        self.assertEqual((wait["lock"], wait["holder"]["pid"]), ("mount", server))


class Service(StatsCase):
    def test_shows_a_user_no_process_of_another(self) -> None:
        if os.geteuid() != 0:
            self.skip("several users need root")
        self.serve()
        holder, waiter = self.client("socket"), self.agent()
        holder.do("call('umask', 0)", "call('flock', create('/file'), fcntl.LOCK_EX)")
        waiter.do("os.setuid(1001)", "mount('socket')")
        waiter.start("call('flock', create('/file'), fcntl.LOCK_EX)")
        # A waiter that sleeps is still shown after its first request has lapsed.
        report = self.until(lambda r: r["waits"] and r["waits"][0]["seconds"] > 2.2, "socket")
        self.assertCountEqual(pids(report), [holder.pid, waiter.pid])

        def as_user(user: int) -> Any:
            # The build folder may be out of that user's reach.
            with open(MSSDFS, "rb") as program:
                command = [f"/proc/self/fd/{program.fileno()}", "stats", "socket", "--json"]
                output = subprocess.check_output(command, user=user, pass_fds=[program.fileno()])
            return json.loads(output)

        own = as_user(1001)
        self.assertEqual((pids(own), own["hidden_clients"]), ([waiter.pid], 1))
        self.assertEqual(own["waits"][0]["holder"], {"pid": 0, "command": "", "stopped": False})
        other = as_user(1002)
        self.assertEqual((other["clients"], other["hidden_clients"], other["waits"]), ([], 2, []))

    def test_that_is_stopped_is_named(self) -> None:
        service = self.serve()
        service.send_signal(signal.SIGSTOP)
        os.waitpid(service.pid, os.WUNTRACED)
        self.assertIn(f"process {service.pid}", self.mssdfs("stats", "socket", status=1).stderr)


class Output(StatsCase):
    def prometheus(self) -> dict[str, list[Any]]:
        try:
            parser = importlib.import_module("prometheus_client.parser")
        except ImportError:
            self.skip("needs python3-prometheus-client")
        text = self.mssdfs("stats", "vol", "--prometheus").stdout
        self.assertTrue(text.replace("\n", "").isprintable(), text)
        samples: dict[str, list[Any]] = {}
        for family in parser.text_string_to_metric_families(text):
            self.assertIn(family.type, ["counter", "gauge"])
            for sample in family.samples:
                samples.setdefault(sample.name, []).append(sample)
        return samples

    def test_for_prometheus_agrees_with_json(self) -> None:
        self.client().do("write(create('/file'), 100)")
        samples = self.prometheus()
        calls = {each.labels["kind"]: each.value for each in samples["mssdfs_calls_total"]}
        self.assertEqual(calls, self.stats()["calls"])
        self.assertEqual(sum(each.value for each in samples["mssdfs_written_bytes_total"]), 100)
        self.assertEqual(samples["mssdfs_clients"][0][1:3], ({"volume": "vol"}, 1))

    def test_keeps_any_command_as_text(self) -> None:
        client = self.client()
        for name, label in [
            (b'a"} 1\n\\b\\', 'a"} 1\n\\b\\'),
            (b"\x1b[2J\r\t\x7f", r"\x1b[2J\x0d\x09\x7f"),
            (b"\xff\xc3 \xc3\xa9 \xe2\x82", "\ufffd\ufffd \u00e9 \ufffd"),
            ("\u009b\u202e{}%s".encode(), r"\xc2\x9b\xe2\x80\xae{}%s"),
            (b"", ""),
        ]:
            client.do(f"rename_self({name!r})")
            document = self.mssdfs("stats", "vol", "--json").stdout
            self.assertTrue(document.isascii() and document.replace("\n", "").isprintable())
            command = json.loads(document)["clients"][0]["command"]
            self.assertEqual(command, name.decode(errors="replace"))
            lines = self.mssdfs("stats", "vol").stdout.split("\n")
            shown = f"{label} ({client.pid})".replace("\n", r"\x0a")
            self.assertEqual(lines[-2].strip(), shown.strip())
            (sample,) = self.prometheus()["mssdfs_client_holds_up"]
            self.assertEqual(sample.labels["command"], label)

    def test_at_an_interval_has_what_happened_in_each(self) -> None:
        client = self.client()
        client.do("fd = create('/file')")
        watch = self.spawn(MSSDFS, "stats", "vol", "--json", "--interval", "0.02")
        assert watch.stdout
        self.assertEqual(some_calls(json.loads(watch.stdout.readline())), {"open": 1, "create": 1})
        client.do("write(fd, 1)")
        while not (calls := some_calls(json.loads(watch.stdout.readline()))):
            continue
        self.assertEqual(calls, {"write": 1})
        self.assertEqual(some_calls(json.loads(watch.stdout.readline())), {})
        watch.send_signal(signal.SIGINT)
        self.assertEqual(watch.wait(SECONDS), 0)

    def test_ends_when_its_reader_does(self) -> None:
        for interval, last_line in [("0.01", "time"), ("3600", "clients")]:
            watch = self.spawn(MSSDFS, "stats", "vol", "--interval", interval)
            assert watch.stdout
            self.assertTrue(any(line.startswith(last_line) for line in watch.stdout))
            watch.stdout.close()
            self.assertEqual(watch.wait(SECONDS), 0)

    def test_changes_nothing_and_keeps_nobody_out(self) -> None:
        def digests() -> list[bytes]:
            with open("vol/memory", "rb") as memory, open("vol/block", "rb") as block:
                return [hashlib.sha1(zone.read(32 * MIB)).digest() for zone in [memory, block]]

        before = digests()
        watch = self.spawn(MSSDFS, "stats", "vol", "--json", "--interval", "0.01")
        assert watch.stdout
        for _ in range(3):
            self.assertEqual(json.loads(watch.stdout.readline())["state"], "unmounted")
        self.assertEqual(digests(), before)
        self.mssdfs("fsck", "vol", "--repair")
        self.assertIsNone(watch.poll())
        self.mkfs()

    def test_names_what_is_wrong(self) -> None:
        for interval in ["0", "-1", "nan", "inf", "1s", "", "1e9"]:
            error = self.mssdfs("stats", "vol", "--interval", interval, status=2).stderr
            self.assertRegex(error, f"--interval.*'{interval}'")
        self.mssdfs("stats", "vol", "--json", "--prometheus", status=2)
        os.mkdir("empty")
        os.mkdir("junk")
        Path("junk/block").write_bytes(bytes(8192))
        for volume, cause in [
            ("missing", "No such file"),
            ("empty", "not formatted"),
            ("junk", "not formatted"),
            ("vol@old", "snapshot"),
        ]:
            self.assertRegex(self.mssdfs("stats", volume, status=1).stderr, f"{volume}: .*{cause}")


if __name__ == "__main__":
    unittest.main()
