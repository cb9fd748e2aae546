"""Socket options and error messages that differ between Linux, Windows and macOS."""

import contextlib
import ctypes
import errno
import os
import socket
import sys
from pathlib import Path

IS_LINUX = sys.platform == "linux"
IS_MACOS = sys.platform == "darwin"
IS_WINDOWS = sys.platform == "win32"

# Options that Python does not name. Linux's, then macOS's, then those of Windows.
_SO_BINDTODEVICE, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 25, 49, 29
_IP_RECVERR, _IPV6_RECVERR, _SO_SNDBUFFORCE = 11, 25, 32
_IP_BOUND_IF, _IPV6_BOUND_IF = 25, 125
_SIO_UDP_CONNRESET, _SIO_UDP_NETRESET = 0x9800000C, 0x9800000F
_IP_MTU, _IPV6_MTU = (73, 72) if IS_WINDOWS else (14, 24)

# Winsock's own words for these are long, in the system's language, or missing.
_WINSOCK_WORDS = {
    64: "Connection reset by peer",
    1225: "Connection refused",
    10013: "Address already in use, or reserved by Windows",
    10040: "Message too long",
    10048: "Address already in use",
    10049: "Cannot assign requested address",
    10050: "Network is down",
    10051: "Network is unreachable",
    10054: "Connection reset by peer",
    10055: "No buffer space available",
    10061: "Connection refused",
    10065: "No route to host",
    11001: "Name or service not known",
}
_ABSENCES = errno.ENODEV, errno.EADDRNOTAVAIL, errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH


def _winsock_words(error: OSError) -> str | None:
    code = getattr(error, "winerror", None) or error.errno or 0
    return _WINSOCK_WORDS.get(code) if IS_WINDOWS else None


def describe(error: OSError) -> str:
    return _winsock_words(error) or error.strerror or str(error)


def describe_briefly(error: OSError) -> str:
    """Describes an error by its number alone, leaving out the address that a library added."""
    if not error.errno or isinstance(error, socket.gaierror):
        return describe(error)
    return _winsock_words(error) or os.strerror(error.errno)


def is_absence(error: OSError) -> bool:
    """Whether the error means a missing interface, address or route, which may appear later."""
    return error.errno in _ABSENCES


def tie_to_interface(sock: socket.socket, name: str, number: int) -> bool:
    """False where it cannot be done: on Windows, and without CAP_NET_RAW before Linux 5.7."""
    if IS_LINUX:
        try:
            sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, name.encode())
        except PermissionError:
            return False
    elif IS_MACOS and sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_BOUND_IF, number)
    elif IS_MACOS:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_BOUND_IF, number)
    return IS_LINUX or IS_MACOS


def hear_only_own_groups(sock: socket.socket) -> None:
    """Otherwise Linux delivers the groups that any other program has joined."""
    with contextlib.suppress(OSError):
        if IS_LINUX and sock.family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        elif IS_LINUX:
            sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)


def ignore_icmp(sock: socket.socket) -> None:
    """Stops Windows from failing a read because an earlier send found no receiver.

    After such a failure asyncio would never read the socket again.
    """
    if sys.platform == "win32":
        handle, off, size = ctypes.c_size_t(sock.fileno()), ctypes.c_ulong(0), ctypes.c_ulong()
        for code in map(ctypes.c_ulong, (_SIO_UDP_CONNRESET, _SIO_UDP_NETRESET)):
            ctypes.windll.ws2_32.WSAIoctl(
                handle, code, ctypes.byref(off), 4, None, 0, ctypes.byref(size), None, None
            )


def report_send_errors(sock: socket.socket) -> None:
    """Otherwise Linux says nothing when an interface's queue drops a datagram, or no host answers.

    This is only for a socket that is never read, because the errors would wake its reader.
    """
    with contextlib.suppress(OSError):
        if IS_LINUX and sock.family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
        elif IS_LINUX:
            sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)


def limit_send_buffer(sock: socket.socket, size_bytes: int) -> None:
    """Sets SO_SNDBUF. Outside Linux it is at least 64 KiB, as macOS refuses a larger datagram."""
    size_bytes = size_bytes if IS_LINUX else max(size_bytes, 1 << 16)
    # Forcing needs privilege, and passes the system's limit on the size.
    for option in (socket.SO_SNDBUF, _SO_SNDBUFFORCE) if IS_LINUX else (socket.SO_SNDBUF,):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, size_bytes)


def is_unanswered_by_arp(host: str) -> bool:
    """Whether Linux has asked for an IPv4 address on one of its LANs, and has had no answer."""
    with contextlib.suppress(OSError):
        rows = map(str.split, Path("/proc/net/arp").read_text().splitlines())
        return {row[2] for row in rows if row[0] == host} == {"0x0"}
    return False


def path_mtu(sock: socket.socket) -> int | None:
    """The MTU towards a connected socket's peer, as far as this host knows. None on macOS."""
    with contextlib.suppress(OSError):
        if (IS_LINUX or IS_WINDOWS) and sock.family == socket.AF_INET:
            return sock.getsockopt(socket.IPPROTO_IP, _IP_MTU)
        if IS_LINUX or IS_WINDOWS:
            return sock.getsockopt(socket.IPPROTO_IPV6, _IPV6_MTU)
    return None
