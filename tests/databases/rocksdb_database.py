"""RocksDB with synced writes, through its C interface."""

import ctypes
import ctypes.util
from ctypes import byref, c_char_p, c_size_t, c_void_p

from database import Database


class RocksDb(Database):
    # The library's package has another name in each release, and the tools depend on it.
    needs_programs = ("ldb",)

    def connect(self) -> None:
        self.library = ctypes.CDLL(ctypes.util.find_library("rocksdb"))
        options = self._call("options_create")
        self._call("options_set_create_if_missing", options, 1)
        self.read_options = self._call("readoptions_create")
        self.write_options = self._call("writeoptions_create")
        self._call("writeoptions_set_sync", self.write_options, 1)
        self.db = self._checked("open", options, bytes(self.data))

    def commit(self, key: str, value: str) -> None:
        self._checked("put", self.db, self.write_options, *_sized(key), *_sized(value))

    def read(self, key: str) -> str | None:
        size = c_size_t()
        found = self._checked("get", self.db, self.read_options, *_sized(key), byref(size))
        value = ctypes.string_at(found, size.value).decode() if found else None
        self._call("free", found)
        return value

    def _call(self, name: str, *arguments: object) -> c_void_p:
        function = getattr(self.library, f"rocksdb_{name}")
        function.restype = c_void_p
        return c_void_p(function(*arguments))

    def _checked(self, name: str, *arguments: object) -> c_void_p:
        error = c_char_p()
        result = self._call(name, *arguments, byref(error))
        if error.value is not None:
            raise RuntimeError(f"RocksDB's {name} failed: {error.value.decode()}")
        return result


def _sized(text: str) -> tuple[bytes, c_size_t]:
    data = text.encode()
    return data, c_size_t(len(data))
