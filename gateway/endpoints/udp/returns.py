"""Keeps a LAN's broadcasts from being broadcast to it again.

On a host with several LANs, an endpoint that listens on 0.0.0.0 without `interface` hears them all,
including a LAN that its route broadcasts to. That LAN's traffic is not sent back to it if the route
leaves the bytes unchanged, or if the destination broadcasts to several LANs. A route that changes
PDUs and has only one LAN may be meant as a translator, so it only gets a caution.
"""

from collections.abc import Collection, Iterator
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.route import Rewrite, Route
from gateway.config.settings import Settings
from gateway.config.values import Address
from gateway.dis.datagrams import IPV4_MAPPED, Datagram
from gateway.endpoints.udp.interfaces import ALL_HOSTS, all_interfaces
from gateway.endpoints.udp.paths import find_path


class Return(NamedTuple):
    """A LAN that `source` hears, and to which its route broadcasts on the same port."""

    source: str
    destination: str
    address: Address
    lan: IPv4Network
    is_blocked: bool


def _lan_reached(address: Address, endpoint: Endpoint) -> IPv4Network | None:
    lans = [lan for each in all_interfaces() for lan in each.lans]
    if address.host != ALL_HOSTS:
        return next((lan for lan in lans if str(lan.broadcast_address) == address.host), None)
    try:
        source = IPv4Address(find_path(address, endpoint).source)
    except OSError:
        return None
    return next((lan for lan in lans if source in lan), None)


def _keeps_bytes(route: Route, source: Endpoint, end: Endpoint) -> bool:
    is_same_frame = source.convention() == end.convention() and not source.senders
    is_edited = route.rewrite != Rewrite() or source.script or end.script
    return is_same_frame and not is_edited and not route.emit.is_timed


def _returns_of(settings: Settings, route: Route, name: str, port: int) -> Iterator[Return]:
    source, end = settings.endpoints[route.source], settings.endpoints[name]
    reached = {to: _lan_reached(to, end) for to in end.send if to.port == port}
    lans = {to: lan for to, lan in reached.items() if lan is not None}
    if lans and len({each.name for each in all_interfaces() if each.lans}) > 1:
        # A bundle has several senders, and a PDU that the gateway made has none.
        has_one_sender = not isinstance(end.bundle, int) and not route.emit.is_timed
        is_blocked = has_one_sender and (len(lans) > 1 or _keeps_bytes(route, source, end))
        yield from (Return(route.source, name, to, lan, is_blocked) for to, lan in lans.items())


def find_returns(settings: Settings) -> list[Return]:
    found: list[Return] = []
    for route in settings.routes:
        source = settings.endpoints[route.source]
        if source.listen and source.listen.host == "0.0.0.0" and source.interface is None:
            for name in route.to:
                if source.protocol == settings.endpoints[name].protocol:
                    found += _returns_of(settings, route, name, source.listen.port)
    return found


def blocked_returns(settings: Settings) -> list[Return]:
    """The returns to prevent. A datagram does not name its route, so all routes must agree."""
    found = find_returns(settings)
    allowed = {(each.destination, each.address) for each in found if not each.is_blocked}
    return [each for each in found if (each.destination, each.address) not in allowed]


def without_returning(datagrams: Collection[Datagram], way: Return) -> list[Datagram]:
    """Removes the LAN's own broadcasts. Unicast stays, since the LAN has not heard it."""
    first, last = (IPV4_MAPPED | int(way.lan[index]) for index in (0, -1))
    # The portable transport cannot tell, and gives the wildcard as the receiver.
    hosts = last, IPV4_MAPPED | 0xFFFFFFFF, IPV4_MAPPED
    everyone = {(0, host, way.address.port) for host in hosts}

    def returns(datagram: Datagram) -> bool:
        return first <= datagram.sender[1] <= last and datagram.receiver in everyone

    return [datagram for datagram in datagrams if not returns(datagram)]
