"""What Linux, Windows and macOS each do in their own way, for a socket that is already made."""

import contextlib
import ctypes
import errno
import os
import socket
import sys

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
    """By its number, for an error to whose words a library has added the address."""
    if not error.errno or isinstance(error, socket.gaierror):
        return describe(error)
    return _winsock_words(error) or os.strerror(error.errno)


def is_absence(error: OSError) -> bool:
    """Whether an interface, an address or a route is missing, which may yet come."""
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
    """Windows fails a read for a send that found no receiver, and asyncio then reads no more."""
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
    """Except on Linux the buffer must hold the largest datagram, which macOS would else refuse."""
    size_bytes = size_bytes if IS_LINUX else max(size_bytes, 1 << 16)
    # Forcing needs privilege, and passes the system's limit on the size.
    for option in (socket.SO_SNDBUF, _SO_SNDBUFFORCE) if IS_LINUX else (socket.SO_SNDBUF,):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, size_bytes)


def path_mtu(sock: socket.socket) -> int | None:
    """Towards the peer of a connected socket, as far as this host knows. macOS does not tell."""
    with contextlib.suppress(OSError):
        if (IS_LINUX or IS_WINDOWS) and sock.family == socket.AF_INET:
            return sock.getsockopt(socket.IPPROTO_IP, _IP_MTU)
        if IS_LINUX or IS_WINDOWS:
            return sock.getsockopt(socket.IPPROTO_IPV6, _IPV6_MTU)
    return None
