"""Opens UDP sockets. Every failure is an OSError."""

import contextlib
import errno
import ipaddress
import socket
import struct
import sys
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

# This process's sockets on configured ports, oldest first, each with its interface's index or 0.
_OwnSockets = weakref.WeakKeyDictionary[socket.socket, int]
_listening, _sending = _OwnSockets(), _OwnSockets()


def is_name(host: str) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return False
    return True


def resolved(address: Address) -> Address:
    """Replaces a host name by its IP address. It may block, so call it only while configuring."""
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


def _grow_buffer(sock: socket.socket, option: int, force_option: int, size: int) -> int:
    """Asks for `size` bytes, and returns how many were granted."""
    with contextlib.suppress(OSError):
        if systems.IS_LINUX:
            sock.setsockopt(socket.SOL_SOCKET, force_option, size)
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
    """Counts the datagrams lost to a full receive buffer, modulo 2^32. It is 0 except on Linux."""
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
    """Makes a non-blocking socket for the target's IP version, and closes it if the block fails."""
    is_ipv4 = len(target) == 2
    with contextlib.ExitStack() as cleanup:
        sock = socket.socket(socket.AF_INET if is_ipv4 else socket.AF_INET6, socket.SOCK_DGRAM)
        cleanup.enter_context(sock).setblocking(False)
        if not is_ipv4:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        yield sock
        cleanup.pop_all()


def _bind_to_interface(sock: socket.socket, interface: Interface | None) -> bool:
    return not interface or systems.tie_to_interface(sock, interface.name, interface.number)


def _ipv4_of(interface: Interface, towards: str) -> str:
    if not interface.ipv4:
        raise MissingInterface(f"interface '{interface.name}' has no IPv4 address")
    on_link = (ip for ip in interface.ipv4 if ipaddress.ip_address(towards) in ip.network)
    return str(next(on_link, interface.ipv4[0]).ip)


def _sockets_on_port(own: _OwnSockets, family: int, port: int) -> dict[socket.socket, int]:
    open_ones = [sock for sock in own if sock.fileno() >= 0 and sock.family == family]
    return {sock: own[sock] for sock in open_ones if sock.getsockname()[1] == port}


def _is_contested(binding: Any, interface: Interface | None) -> bool:
    """Whether another program has the port. False if this process has it, which hides others."""
    with _new_socket(binding) as probe, probe:
        number = interface.number if _bind_to_interface(probe, interface) and interface else 0
        for own in _listening, _sending:
            for other in _sockets_on_port(own, probe.family, binding[1]).values():
                if other == number or not (other and number):
                    return False
        try:
            probe.bind(binding)
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


def would_take_unicast(address: Address, interface_name: str | None) -> bool:
    """Whether a listener on this address would compete with another program's for unicast."""
    address, interface = resolved(address), _interface_of(interface_name)
    if not systems.IS_WINDOWS:
        target = _target(address, interface)
        return not reaches_many(address.host) and _is_contested(target, interface)
    # On Windows every listener hears unicast, and one on a specific address takes it from one on
    # the wildcard address without any conflict being reported. So the wildcard is tried as well.
    bindings = [
        _binding(address, _target(address, interface), interface),
        _target(_wildcard(address.host, address.port), None),
    ]
    return any(_is_contested(binding, interface) for binding in bindings)


def can_bind(ipv4_host: str) -> bool:
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((ipv4_host, 0))
        return True
    return False


def yield_unicast(sock: socket.socket) -> None:
    """Lets a program that binds the same IPv4 address later have all the unicast, on Linux.

    With SO_REUSEPORT on both sockets, Linux would divide the senders between them. Without it,
    the newer socket gets everything.
    """
    if sys.platform == "linux":
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 0)


def _wildcard(host: str, port: int) -> Address:
    """The address that stands for every interface, in the IP version of `host`."""
    return Address("::" if ":" in host else "0.0.0.0", port)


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
        local = bytes(4)
    elif systems.IS_LINUX:
        local = struct.pack("4xi", interface.number)
    else:
        local = socket.inet_aton(_ipv4_of(interface, target[0]))
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + local)


def _binding(address: Address, target: Any, interface: Interface | None) -> Any:
    """Windows cannot bind a group or a broadcast address, but hears both on a unicast one."""
    if not systems.IS_WINDOWS or not (address.is_wildcard or reaches_many(target[0])):
        return target
    if len(target) == 4:
        return "::", address.port, 0, 0
    return _ipv4_of(interface, target[0]) if interface else "0.0.0.0", address.port


def open_listener(address: Address, interface_name: str | None) -> tuple[socket.socket, bool]:
    """Returns the socket, and whether it competes with another program's for unicast."""
    interface = _interface_of(interface_name)
    target = _target(address, interface)
    binding, host = _binding(address, target, interface), target[0]
    is_contested = not reaches_many(host) and _is_contested(binding, interface)
    with _new_socket(target) as sock:
        # Any other address, or the joining of an IPv4 group, picks the interface by itself.
        needs_device = host in ("0.0.0.0", "255.255.255.255", "::") or host.startswith("ff")
        if not _bind_to_interface(sock, interface) and needs_device and systems.IS_LINUX:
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


def _set_send_options(
    sock: socket.socket, host: str, interface: Interface | None, ttl: int | None
) -> None:
    _grow_buffer(sock, socket.SO_SNDBUF, _SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if ttl is not None:
        sock.setsockopt(*_ttl_option(sock, host), ttl if is_group(host) else max(ttl, 1))
    if interface and is_group(host) and sock.family == socket.AF_INET:
        local = socket.inet_aton(_ipv4_of(interface, host))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, local)
    elif interface and is_group(host):
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, interface.number)


def open_sender(address: Address, endpoint: Endpoint, port: int = 0) -> socket.socket:
    """The socket is connected, so that it reports an absent receiver and has a source address."""
    interface = _interface_of(endpoint.interface)
    target = _target(address, interface)
    with _new_socket(target) as sock:
        _set_send_options(sock, target[0], interface, endpoint.ttl)
        # If this fails, the source address bound below still steers broadcasts to the interface.
        _bind_to_interface(sock, interface)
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
    wildcard = _wildcard(address.host, endpoint.source_port)
    return _is_contested(_target(wildcard, None), interface)


def listener_on(sources: list[str], port: int, interface_number: int) -> socket.socket | None:
    """This process's newest socket that hears what is sent to a port on one of these addresses."""
    family, wildcard = (socket.AF_INET6, "::") if ":" in sources[0] else (socket.AF_INET, "0.0.0.0")
    for sock, number in reversed(_sockets_on_port(_listening, family, port).items()):
        if number == interface_number and sock.getsockname()[0] in (wildcard, *sources):
            return sock
    return None


def prepare_to_send(listener: socket.socket, address: Address, endpoint: Endpoint) -> Any:
    """Gives a listening socket a sender's options, and returns the target for its `sendto`."""
    interface = _interface_of(endpoint.interface)
    target, ttl = _target(address, interface), endpoint.ttl
    if ttl is None:  # Restore the default, since an earlier configuration may have set a TTL.
        with _new_socket(target) as fresh, fresh:
            ttl = fresh.getsockopt(*_ttl_option(fresh, target[0]))
    _set_send_options(listener, target[0], interface, ttl)
    return target
