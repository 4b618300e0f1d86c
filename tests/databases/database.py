"""What the file of each database gives to the test."""

from pathlib import Path

Command = list[str]


class Database:
    """A database that holds numbered records. Its methods raise if they fail."""

    # Python modules and programs, without which it is skipped.
    needs_modules: tuple[str, ...] = ()
    needs_programs: tuple[str, ...] = ()
    refuses_root = False

    def __init__(self, data: Path, sockets: Path) -> None:
        """`data` is on the file system under test, and a server starts in `sockets`."""
        self.data = data
        self.sockets = sockets

    def setup_command(self) -> Command:
        """Makes `data`, which does not exist yet."""
        return ["mkdir", "-m", "700", str(self.data)]

    def server_command(self) -> Command | None:
        """It stays in the foreground and ends at SIGTERM. A library has none."""
        return None

    def connect(self) -> None:
        """Opens the database, and makes its table if that is missing."""
        raise NotImplementedError

    def commit(self, key: str, value: str) -> None:
        """Adds or replaces a record, and returns when the database says that it is durable."""
        raise NotImplementedError

    def read(self, key: str) -> str | None:
        raise NotImplementedError
