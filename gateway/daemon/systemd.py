"""Reports readiness, reloads and stopping to systemd, by the sd_notify protocol."""

import contextlib
import os
import socket


def notify(*lines: str) -> None:
    """Does nothing unless systemd started this process."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto("\n".join(lines).encode(), "\0" + path[1:] if path[0] == "@" else path)
