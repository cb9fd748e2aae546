"""Opens UDP sockets by each platform's rules. Every failure is an OSError."""

import contextlib
import errno
import ipaddress
import socket
import struct
import sys
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.endpoints.udp.interfaces import Interface, find_interface, is_broadcast

IS_LINUX = sys.platform == "linux"
IS_WINDOWS = sys.platform == "win32"
SEND_BUFFER_BYTES = 4 << 20

# Linux's numbers for options that Python does not name.
_SO_BINDTODEVICE, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_MEMINFO = 25, 32, 33, 55
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29


def describe(error: OSError) -> str:
    return error.strerror or str(error)


def _resolve(address: Address, interface: Interface | None) -> tuple[socket.AddressFamily, Any]:
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    # A name such as localhost means IPv4 to the simulators at the other end.
    family, *_, target = min(found, key=lambda each: each[0] != socket.AF_INET)
    if len(target) == 4 and interface and not target[3]:
        return family, (*target[:3], interface.number)
    return family, target


def _grow_buffer(sock: socket.socket, option: int, forcing: int, size: int) -> int:
    """Asks for `size` bytes, and returns how many were granted."""
    with contextlib.suppress(OSError):
        if IS_LINUX:
            sock.setsockopt(socket.SOL_SOCKET, forcing, size)
            size = 0
    while size >= 4096:
        try:
            sock.setsockopt(socket.SOL_SOCKET, option, size)
            break
        except OSError:  # macOS refuses where Linux grants less.
            size //= 2
    # Linux reports twice what it was asked for, to cover its own bookkeeping.
    return sock.getsockopt(socket.SOL_SOCKET, option) // (2 if IS_LINUX else 1)


def set_receive_buffer(sock: socket.socket, size: int) -> int:
    return _grow_buffer(sock, socket.SO_RCVBUF, _SO_RCVBUFFORCE, size)


def kernel_drops(sock: socket.socket) -> int:
    """Datagrams that found the receive buffer full, modulo 2^32. Only Linux tells."""
    with contextlib.suppress(OSError, struct.error):
        if IS_LINUX:
            return int(
                struct.unpack_from("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8]
            )
    return 0


def _ipv4_of(interface: Interface | None) -> bytes:
    return interface.ipv4[0].ip.packed if interface and interface.ipv4 else bytes(4)


def _ipv4_group_request(group: bytes, interface: Interface | None) -> bytes:
    number = struct.pack("i", interface.number if interface else 0) if IS_LINUX else b""
    return group + _ipv4_of(interface) + number


def _join(sock: socket.socket, target: Any, interface: Interface | None) -> None:
    group = ipaddress.ip_address(target[0]).packed
    if sock.family == socket.AF_INET:
        sock.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, _ipv4_group_request(group, interface)
        )
    else:
        sock.setsockopt(
            socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("I", target[3])
        )


def _binding(target: Any, family: int, interface: Interface | None) -> Any:
    """Windows cannot bind a group or a broadcast address, but hears both on a unicast one."""
    host = ipaddress.ip_address(target[0])
    if not IS_WINDOWS or not (host.is_multicast or host.is_unspecified or is_broadcast(target[0])):
        return target
    return (socket.inet_ntoa(_ipv4_of(interface)) if family == socket.AF_INET else "::", target[1])


def _is_taken(family: int, binding: Any) -> bool:
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(binding)
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


def open_listener(address: Address, interface_name: str | None) -> tuple[socket.socket, bool]:
    """The socket, and whether it competes with another for unicast datagrams."""
    interface = find_interface(interface_name) if interface_name else None
    family, target = _resolve(address, interface)
    is_group = ipaddress.ip_address(target[0]).is_multicast
    binding = _binding(target, family, interface)
    contested = not is_group and _is_taken(family, binding) and not is_broadcast(target[0])
    with contextlib.ExitStack() as cleanup:
        sock = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        # Port 0 is never shared: the system might pick one that another program is sharing.
        for option in ("SO_REUSEADDR", "SO_REUSEPORT") if address.port else ():
            if hasattr(socket, option):
                sock.setsockopt(socket.SOL_SOCKET, getattr(socket, option), 1)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if IS_LINUX:
            if interface:
                sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, interface.name.encode())
            # Otherwise Linux delivers the groups that any other program has joined.
            with contextlib.suppress(OSError):
                if family == socket.AF_INET:
                    sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
                else:
                    sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
        sock.bind(binding)
        if is_group:
            _join(sock, target, interface)
        sock.setblocking(False)
        cleanup.pop_all()
    return sock, contested


def _aim(sock: socket.socket, target: Any, interface: Interface | None, ttl: int | None) -> None:
    is_group, is_ipv4 = ipaddress.ip_address(target[0]).is_multicast, sock.family == socket.AF_INET
    level = socket.IPPROTO_IP if is_ipv4 else socket.IPPROTO_IPV6
    if is_ipv4:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if ttl is not None and is_group:
        sock.setsockopt(
            level, socket.IP_MULTICAST_TTL if is_ipv4 else socket.IPV6_MULTICAST_HOPS, ttl
        )
    elif ttl is not None:
        sock.setsockopt(level, socket.IP_TTL if is_ipv4 else socket.IPV6_UNICAST_HOPS, max(ttl, 1))
    if interface is None:
        return
    if IS_LINUX:
        sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, interface.name.encode())
    elif is_ipv4:
        sock.bind((socket.inet_ntoa(_ipv4_of(interface)), 0))
    if is_group and is_ipv4:
        sock.setsockopt(level, socket.IP_MULTICAST_IF, _ipv4_of(interface))
    elif is_group:
        sock.setsockopt(level, socket.IPV6_MULTICAST_IF, interface.number)


def open_sender(address: Address, endpoint: Endpoint) -> socket.socket:
    """Connected, on a port of its own: it learns of an absent receiver, and its echo is known."""
    interface = find_interface(endpoint.interface) if endpoint.interface else None
    family, target = _resolve(address, interface)
    with contextlib.ExitStack() as cleanup:
        sock = cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        _grow_buffer(sock, socket.SO_SNDBUF, _SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
        _aim(sock, target, interface, endpoint.ttl)
        sock.connect(target)
        sock.setblocking(False)
        cleanup.pop_all()
    return sock
