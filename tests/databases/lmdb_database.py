"""LMDB, which reads through a mapping, and with MDB_WRITEMAP also writes through it."""

import importlib

from database import Database


class Lmdb(Database):
    needs_modules = ("lmdb",)
    writemap = False

    def connect(self) -> None:
        # The default of 10 MiB would be full within a second.
        self.environment = importlib.import_module("lmdb").open(
            str(self.data), map_size=1 << 30, writemap=self.writemap
        )

    def commit(self, key: str, value: str) -> None:
        with self.environment.begin(write=True) as transaction:
            transaction.put(key.encode(), value.encode())

    def read(self, key: str) -> str | None:
        with self.environment.begin() as transaction:
            value: bytes | None = transaction.get(key.encode())
        return None if value is None else value.decode()


class LmdbWritemap(Lmdb):
    writemap = True
