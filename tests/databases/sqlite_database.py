"""SQLite, whose default is a rollback journal that it syncs in full."""

import sqlite3

from database import Database


class Sqlite(Database):
    def connect(self) -> None:
        self.db = sqlite3.connect(self.data / "db", isolation_level=None)
        self.db.execute("create table if not exists records(k text primary key, v text)")

    def commit(self, key: str, value: str) -> None:
        self.db.execute("replace into records values(?, ?)", (key, value))

    def read(self, key: str) -> str | None:
        rows = self.db.execute("select v from records where k = ?", (key,))
        return next((row[0] for row in rows), None)
