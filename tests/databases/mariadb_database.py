"""MariaDB with InnoDB, and the settings that are compiled in."""

import importlib
import os

from database import Command, Database


class MariaDb(Database):
    needs_modules = ("pymysql",)
    needs_programs = ("mariadbd", "mariadb-install-db")

    def setup_command(self) -> Command:
        return [
            "mariadb-install-db",
            "--no-defaults",
            f"--datadir={self.data}",
            "--auth-root-authentication-method=normal",
            "--skip-name-resolve",
        ]

    def server_command(self) -> Command:
        return [
            "mariadbd",
            "--no-defaults",
            f"--datadir={self.data}",
            f"--socket={self.sockets}/socket",
            "--skip-networking",
            *(["--user=root"] if os.geteuid() == 0 else []),
        ]

    def connect(self) -> None:
        connection = importlib.import_module("pymysql").connect(
            unix_socket=f"{self.sockets}/socket", user="root", database="test", autocommit=True
        )
        self.cursor = connection.cursor()
        self.cursor.execute("create table if not exists records(k char(16) primary key, v text)")

    def commit(self, key: str, value: str) -> None:
        self.cursor.execute("replace into records values(%s, %s)", (key, value))

    def read(self, key: str) -> str | None:
        self.cursor.execute("select v from records where k = %s", (key,))
        return next((row[0] for row in self.cursor), None)
