"""PostgreSQL, as initdb configures it."""

import glob
import importlib

from database import Command, Database

# Debian keeps the server's programs outside PATH.
PROGRAMS = max(glob.glob("/usr/lib/postgresql/*/bin"), default="/usr/lib/postgresql")


class PostgreSql(Database):
    needs_modules = ("psycopg2",)
    needs_programs = (f"{PROGRAMS}/postgres",)
    refuses_root = True

    def setup_command(self) -> Command:
        return [f"{PROGRAMS}/initdb", "--username=test", "--auth=trust", str(self.data)]

    def server_command(self) -> Command:
        return [f"{PROGRAMS}/postgres", "-D", str(self.data), "-k", str(self.sockets), "-h", ""]

    def connect(self) -> None:
        connection = importlib.import_module("psycopg2").connect(
            host=str(self.sockets), user="test", dbname="postgres"
        )
        connection.autocommit = True
        self.cursor = connection.cursor()
        self.cursor.execute("create table if not exists records(k text primary key, v text)")

    def commit(self, key: str, value: str) -> None:
        self.cursor.execute(
            "insert into records values(%s, %s) on conflict(k) do update set v = excluded.v",
            (key, value),
        )

    def read(self, key: str) -> str | None:
        self.cursor.execute("select v from records where k = %s", (key,))
        return next((row[0] for row in self.cursor), None)
