"""A cluster of one etcd, through its JSON gateway. It is in Go, so the preload misses its calls."""

import base64
import http.client
import json
import socket
from typing import Any

from database import Command, Database

# These are sockets in the working directory, whose names etcd wants in the form of HOST:PORT.
CLIENT_SOCKET = "localhost:0"
PEER_SOCKET = "127.0.0.1:0"


class Etcd(Database):
    needs_programs = ("etcd",)

    def server_command(self) -> Command:
        return [
            # etcd does not replace the sockets that a killed one has left.
            *("sh", "-c", f'rm -f {CLIENT_SOCKET} {PEER_SOCKET} && exec etcd "$@"', "sh"),
            f"--data-dir={self.data}",
            f"--listen-client-urls=unix://{CLIENT_SOCKET}",
            f"--advertise-client-urls=unix://{CLIENT_SOCKET}",
            f"--listen-peer-urls=unix://{PEER_SOCKET}",
            f"--initial-advertise-peer-urls=unix://{PEER_SOCKET}",
            f"--initial-cluster=default=unix://{PEER_SOCKET}",
        ]

    def connect(self) -> None:
        self.connection = http.client.HTTPConnection("localhost")
        # It would otherwise use TCP once the socket has closed.
        self.connection.auto_open = 0
        self.connection.sock = socket.socket(socket.AF_UNIX)
        self.connection.sock.connect(f"{self.sockets}/{CLIENT_SOCKET}")
        self.read("ready")

    def commit(self, key: str, value: str) -> None:
        self._call("put", key=key, value=value)

    def read(self, key: str) -> str | None:
        found = self._call("range", key=key).get("kvs")
        return base64.b64decode(found[0]["value"]).decode() if found else None

    def _call(self, method: str, **fields: str) -> Any:
        body = {name: base64.b64encode(text.encode()).decode() for name, text in fields.items()}
        self.connection.request("POST", f"/v3/kv/{method}", json.dumps(body).encode())
        response = self.connection.getresponse()
        if response.status != http.HTTPStatus.OK:
            raise RuntimeError(f"etcd's {method} failed: {response.read()!r}")
        return json.load(response)
