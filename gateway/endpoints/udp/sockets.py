"""Opens UDP sockets. Every failure is an OSError."""

import contextlib
import errno
import ipaddress
import socket
import struct
import weakref
from collections.abc import Iterator
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.endpoints.udp import systems
from gateway.endpoints.udp.interfaces import (
    Interface,
    MissingInterface,
    find_interface,
    is_broadcast,
)

SEND_BUFFER_BYTES = 4 << 20
# Linux's numbers for options that Python does not name.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_MEMINFO = 32, 33, 55
_NEEDS_CAPABILITY = (
    "before Linux 5.7, `interface` needs CAP_NET_RAW here; grant that (AmbientCapabilities under"
    " systemd), or listen on the LAN's broadcast address"
)

# This process's sockets on ports that it chose, oldest first, each with its interface's number.
_Held = weakref.WeakKeyDictionary[socket.socket, int]
_listening, _sending = _Held(), _Held()


def is_name(host: str) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return False
    return True


def resolved(address: Address) -> Address:
    """With an IP address for a name. It may block, so a running gateway does not call it."""
    if not is_name(address.host):
        return address
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    # A name such as localhost means IPv4 to the simulators at the other end.
    *_, target = min(found, key=lambda each: each[0] != socket.AF_INET)
    return Address(str(target[0]), address.port)


def _interface_of(name: str | None) -> Interface | None:
    return find_interface(name) if name else None


def is_group(host: str) -> bool:
    return ipaddress.ip_address(host).is_multicast


def reaches_many(host: str) -> bool:
    return is_group(host) or is_broadcast(host)


def _grow_buffer(sock: socket.socket, option: int, forcing: int, size: int) -> int:
    """Asks for `size` bytes, and returns how many were granted."""
    with contextlib.suppress(OSError):
        if systems.IS_LINUX:
            sock.setsockopt(socket.SOL_SOCKET, forcing, size)
            size = 0
    while size >= 4096:
        try:
            sock.setsockopt(socket.SOL_SOCKET, option, size)
            break
        except OSError:  # macOS refuses where Linux grants less.
            size //= 2
    # Linux reports twice what it was asked for, to cover its own bookkeeping.
    return sock.getsockopt(socket.SOL_SOCKET, option) // (2 if systems.IS_LINUX else 1)


def set_receive_buffer(sock: socket.socket, size: int) -> int:
    return _grow_buffer(sock, socket.SO_RCVBUF, _SO_RCVBUFFORCE, size)


def buffer_advice() -> str:
    if systems.IS_WINDOWS:
        return "lower receive_buffer"
    return f"raise {'net.core.rmem_max' if systems.IS_LINUX else 'kern.ipc.maxsockbuf'}"


def kernel_drops(sock: socket.socket) -> int:
    """Datagrams that found the receive buffer full, modulo 2^32. Only Linux tells."""
    with contextlib.suppress(OSError, struct.error):
        if systems.IS_LINUX:
            meminfo = sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
            return int(struct.unpack_from("9I", meminfo)[8])
    return 0


def _target(address: Address, interface: Interface | None) -> Any:
    target = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0][4]
    if len(target) == 4 and interface and not target[3]:
        return *target[:3], interface.number
    return target


@contextlib.contextmanager
def _new_socket(target: Any) -> Iterator[socket.socket]:
    """Closed again if the block fails."""
    is_ipv4 = len(target) == 2
    with contextlib.ExitStack() as cleanup:
        sock = socket.socket(socket.AF_INET if is_ipv4 else socket.AF_INET6, socket.SOCK_DGRAM)
        cleanup.enter_context(sock).setblocking(False)
        if not is_ipv4:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        yield sock
        cleanup.pop_all()


def _tie(sock: socket.socket, interface: Interface | None) -> bool:
    return not interface or systems.tie_to_interface(sock, interface.name, interface.number)


def _ipv4_of(interface: Interface, towards: str) -> str:
    if not interface.ipv4:
        raise MissingInterface(f"interface '{interface.name}' has no IPv4 address")
    on_link = (ip for ip in interface.ipv4 if ipaddress.ip_address(towards) in ip.network)
    return str(next(on_link, interface.ipv4[0]).ip)


def _holding(held: _Held, family: int, port: int) -> dict[socket.socket, int]:
    open_ones = [sock for sock in held if sock.fileno() >= 0 and sock.family == family]
    return {sock: held[sock] for sock in open_ones if sock.getsockname()[1] == port}


def _is_contested(binding: Any, interface: Interface | None) -> bool:
    """Whether another program has the port. Where this one has it already, there is no telling."""
    with _new_socket(binding) as probe, probe:
        number = interface.number if _tie(probe, interface) and interface else 0
        for held in _listening, _sending:
            for other in _holding(held, probe.family, binding[1]).values():
                if other == number or not (other and number):
                    return False
        try:
            probe.bind(binding)
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


def _bind(sock: socket.socket, binding: Any) -> None:
    # Port 0 is never shared: the system might pick one that another program is sharing.
    for option in ("SO_REUSEADDR", "SO_REUSEPORT") if binding[1] else ():
        if hasattr(socket, option):
            sock.setsockopt(socket.SOL_SOCKET, getattr(socket, option), 1)
    sock.bind(binding)


def _join(sock: socket.socket, target: Any, interface: Interface | None) -> None:
    group = ipaddress.ip_address(target[0]).packed
    if sock.family == socket.AF_INET6:
        request = group + struct.pack("I", target[3])
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        return
    if interface is None:
        own = bytes(4)
    elif systems.IS_LINUX:
        own = struct.pack("4xi", interface.number)
    else:
        own = socket.inet_aton(_ipv4_of(interface, target[0]))
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + own)


def _binding(address: Address, target: Any, interface: Interface | None) -> Any:
    """Windows cannot bind a group or a broadcast address, but hears both on a unicast one."""
    if not systems.IS_WINDOWS or not (address.is_wildcard or reaches_many(target[0])):
        return target
    if len(target) == 4:
        return "::", address.port, 0, 0
    return _ipv4_of(interface, target[0]) if interface else "0.0.0.0", address.port


def open_listener(address: Address, interface_name: str | None) -> tuple[socket.socket, bool]:
    """The socket, and whether it competes with another program's for unicast datagrams."""
    interface = _interface_of(interface_name)
    target = _target(address, interface)
    binding, host = _binding(address, target, interface), target[0]
    is_contested = not reaches_many(host) and _is_contested(binding, interface)
    with _new_socket(target) as sock:
        # Any other address, or the joining of an IPv4 group, picks the interface by itself.
        needs_tie = host in ("0.0.0.0", "255.255.255.255", "::") or host.startswith("ff")
        if not _tie(sock, interface) and needs_tie and systems.IS_LINUX:
            raise PermissionError(errno.EPERM, _NEEDS_CAPABILITY)
        systems.hear_only_own_groups(sock)
        systems.ignore_icmp(sock)
        _bind(sock, binding)
        if is_group(host):
            _join(sock, target, interface)
    _listening[sock] = interface.number if interface else 0
    return sock, is_contested


def _ttl_option(sock: socket.socket, host: str) -> tuple[int, int]:
    if sock.family == socket.AF_INET:
        return socket.IPPROTO_IP, socket.IP_MULTICAST_TTL if is_group(host) else socket.IP_TTL
    hops = socket.IPV6_MULTICAST_HOPS if is_group(host) else socket.IPV6_UNICAST_HOPS
    return socket.IPPROTO_IPV6, hops


def _aim(sock: socket.socket, host: str, interface: Interface | None, ttl: int | None) -> None:
    _grow_buffer(sock, socket.SO_SNDBUF, _SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if ttl is not None:
        sock.setsockopt(*_ttl_option(sock, host), ttl if is_group(host) else max(ttl, 1))
    if interface and is_group(host) and sock.family == socket.AF_INET:
        own = socket.inet_aton(_ipv4_of(interface, host))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
    elif interface and is_group(host):
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface.number)


def open_sender(address: Address, endpoint: Endpoint, port: int = 0) -> socket.socket:
    """Connected, so that it learns of an absent receiver, and its source address is known."""
    interface = _interface_of(endpoint.interface)
    target = _target(address, interface)
    with _new_socket(target) as sock:
        _aim(sock, target[0], interface, endpoint.ttl)
        # Where it cannot be tied, the source address takes broadcasts to the interface.
        _tie(sock, interface)
        is_ipv4 = sock.family == socket.AF_INET
        _bind(sock, (_ipv4_of(interface, target[0]) if interface and is_ipv4 else "", port))
        sock.connect(target)
    if port:
        _sending[sock] = interface.number if interface else 0
    return sock


def is_source_contested(address: Address, endpoint: Endpoint) -> bool:
    """Whether a socket on `source_port` would take unicast datagrams from another program's."""
    if endpoint.source_port is None or reaches_many(address.host):
        return False
    interface = _interface_of(endpoint.interface)
    wildcard = Address("::" if ":" in address.host else "0.0.0.0", endpoint.source_port)
    return _is_contested(_target(wildcard, None), interface)


def listener_on(sources: list[str], port: int, interface_number: int) -> socket.socket | None:
    """This process's newest socket that hears what is sent to a port on one of these addresses."""
    family, wildcard = (socket.AF_INET6, "::") if ":" in sources[0] else (socket.AF_INET, "0.0.0.0")
    for sock, number in reversed(_holding(_listening, family, port).items()):
        if number == interface_number and sock.getsockname()[0] in (wildcard, *sources):
            return sock
    return None


def prepare_to_send(listener: socket.socket, address: Address, endpoint: Endpoint) -> Any:
    """Gives a listening socket a sender's options, and returns the target for its `sendto`."""
    interface = _interface_of(endpoint.interface)
    target, ttl = _target(address, interface), endpoint.ttl
    if ttl is None:  # It may still have the one of an earlier configuration.
        with _new_socket(target) as fresh, fresh:
            ttl = fresh.getsockopt(*_ttl_option(fresh, target[0]))
    _aim(listener, target[0], interface, ttl)
    return target
