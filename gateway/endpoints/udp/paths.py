"""How this host would send to an address at the moment. Finding out sends nothing."""

import ipaddress
import socket
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.endpoints.udp import sockets, systems
from gateway.endpoints.udp.interfaces import find_interface, interface_called

_IPV4_AND_UDP_BYTES, _IPV6_AND_UDP_BYTES = 28, 48


class Path(NamedTuple):
    """The source address, interface and MTU that the host would use for a destination."""

    source: str
    interface_number: int  # 0 unless the endpoint names an interface.
    # The socket that listens on `source_port`, which then does the sending too.
    listener: socket.socket | None
    mtu: int | None

    def is_same_way(self, other: "Path") -> bool:
        return self._replace(mtu=other.mtu) == other


def _own_unicast(listen: Address | None) -> list[str]:
    if listen is None or listen.is_wildcard or sockets.is_name(listen.host):
        return []
    return [] if sockets.reaches_many(listen.host) else [listen.host]


def find_path(address: Address, endpoint: Endpoint) -> Path:
    """Finds the path to an IP address, or raises OSError if there is no route to it."""
    with sockets.open_sender(address, endpoint) as probe:
        source, mtu = probe.getsockname()[0], systems.path_mtu(probe)
    number = find_interface(endpoint.interface).number if endpoint.interface else 0
    if endpoint.source_port is None:
        return Path(source, number, None, mtu)
    sources = [source, *_own_unicast(endpoint.listen)]
    listener = sockets.listener_on(sources, endpoint.source_port, number)
    if listener is not None and (bound := listener.getsockname()[0]) in sources:
        source = bound
    return Path(source, number, listener, mtu)


def interface_name(path: Path, endpoint: Endpoint) -> str:
    interface = interface_called(endpoint.interface or path.source)
    return interface.name if interface else "an unknown interface"


def path_in_words(path: Path, endpoint: Endpoint) -> str:
    port = endpoint.source_port
    source = Address(path.source, port) if port else path.source
    return f"on {interface_name(path, endpoint)}, from {source}"


def echo_sources(address: Address, endpoint: Endpoint, path: Path) -> set[str]:
    """The addresses from which this host may hear what it sends there."""
    is_own = address.host == path.source or ipaddress.ip_address(address.host).is_loopback
    if not is_own and not sockets.reaches_many(address.host):
        return set()
    # For a socket on the wildcard, the system picks among the interface's addresses.
    interface = interface_called(endpoint.interface) if endpoint.interface else None
    return {path.source, *(str(ip.ip) for ip in (interface.ipv4 if interface else ()))}


def header_bytes(host: str) -> int:
    """The size of the IP and UDP headers of a datagram from or to an IP address."""
    return _IPV6_AND_UDP_BYTES if ":" in host else _IPV4_AND_UDP_BYTES


def fragments_caution(address: Address, endpoint: Endpoint, path: Path) -> str | None:
    if path.mtu is None or not isinstance(endpoint.bundle, int):
        return None
    room = path.mtu - header_bytes(path.source)
    if endpoint.bundle <= room:
        return None
    return (
        f"the path to {address} has an MTU of {path.mtu}, so bundles of {endpoint.bundle} bytes go"
        f" as fragments, which many tunnels drop; set bundle to {room} or less"
    )
