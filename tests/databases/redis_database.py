"""Redis, with an append-only file that it syncs before each reply."""

import importlib

from database import Command, Database


class Redis(Database):
    needs_modules = ("redis",)
    needs_programs = ("redis-check-rdb",)

    def server_command(self) -> Command:
        # Debian's redis-server package adds only a service, and a link by this name to the checker.
        return [
            *("bash", "-c", 'exec -a redis-server redis-check-rdb "$@"', "bash"),
            *("--dir", str(self.data), "--port", "0", "--unixsocket", f"{self.sockets}/socket"),
            *("--appendonly", "yes", "--appendfsync", "always"),
        ]

    def connect(self) -> None:
        self.client = importlib.import_module("redis").Redis(
            unix_socket_path=f"{self.sockets}/socket", decode_responses=True
        )
        # This fails while the server is still loading its file.
        self.client.dbsize()

    def commit(self, key: str, value: str) -> None:
        self.client.set(key, value)

    def read(self, key: str) -> str | None:
        value: str | None = self.client.get(key)
        return value
