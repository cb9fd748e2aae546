"""Tells systemd how the service stands, where systemd started it."""

import contextlib
import os
import socket


def notify(*lines: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto("\n".join(lines).encode(), "\0" + path[1:] if path[0] == "@" else path)
