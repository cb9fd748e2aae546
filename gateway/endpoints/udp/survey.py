"""Describes what a configuration's addresses mean on this host, for `check` and `run`.

Nothing here binds a configured port or looks up a host name.
"""

from collections.abc import Iterator

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Settings
from gateway.config.values import Address
from gateway.endpoints.udp import sockets, systems
from gateway.endpoints.udp.interfaces import (
    ALL_HOSTS,
    all_interfaces,
    find_interface,
    interface_broadcasting_to,
    interface_called,
)
from gateway.endpoints.udp.paths import (
    find_path,
    fragments_caution,
    interface_name,
    path_in_words,
)
from gateway.endpoints.udp.returns import blocked_returns, find_returns

_BY_NAME = "on the interface to which that name leads at start"


def _listening(settings: Settings) -> Iterator[tuple[str, Endpoint, Address]]:
    for name in settings.listeners():
        if (end := settings.endpoints[name]).listen is not None:
            yield name, end, end.listen


def _sending(settings: Settings) -> Iterator[tuple[str, Endpoint, Address]]:
    for name in settings.destinations():
        end = settings.endpoints[name]
        yield from ((name, end, address) for address in end.send)


def _where_heard(address: Address, end: Endpoint) -> str:
    named = find_interface(end.interface) if end.interface else None
    if sockets.is_name(address.host):
        return f"on {named.name}" if named else _BY_NAME
    is_anywhere = address.is_wildcard or address.host == ALL_HOSTS
    if named and (is_anywhere or sockets.is_group(address.host)):
        return f"on {named.name}"
    if is_anywhere:
        names = dict.fromkeys(each.name for each in all_interfaces() if each.ipv4)
        return f"on every interface: {', '.join(names)}"
    if sockets.is_group(address.host):
        return f"on {interface_name(find_path(address, end), end)}"
    host = "127.0.0.1" if address.host.startswith("127.") else address.host.partition("%")[0]
    if holder := interface_called(host) or interface_broadcasting_to(host):
        return f"on {(named or holder).name}"
    raise OSError("no interface has that address")


def _where_sent(address: Address, end: Endpoint) -> str:
    if end.interface:
        return f"on {find_interface(end.interface).name}"
    return (
        _BY_NAME if sockets.is_name(address.host) else path_in_words(find_path(address, end), end)
    )


def addresses_in_words(settings: Settings) -> Iterator[str]:
    for verb, uses, where in (
        ("listens at", _listening(settings), _where_heard),
        ("sends to", _sending(settings), _where_sent),
    ):
        for name, end, address in uses:
            try:
                yield f"{name} {verb} {address} {where(address, end)}"
            except OSError as error:
                yield f"{name} {verb} {address} once it can: {systems.describe(error)}"


def _misses_broadcasts(address: Address) -> bool:
    """Whether a socket on this unicast address gets no broadcasts. On Windows it does get them."""
    host = address.host
    if systems.IS_WINDOWS or sockets.is_name(address.host) or address.is_wildcard or ":" in host:
        return False
    if holder := interface_called(host):
        return bool(holder.lans)
    # No interface has the address yet, or the file is meant for another host, so judge by its form.
    return not (sockets.reaches_many(host) or host.startswith("127.") or host.endswith(".255"))


def host_cautions(settings: Settings) -> Iterator[str]:
    for name, end, address in _listening(settings):
        if end.protocol == "dis" and _misses_broadcasts(address):
            yield (
                f"endpoint {name}: the unicast address {address.host} hears no broadcasts; for"
                f" those too, listen on 0.0.0.0:{address.port} with interface: {address.host}"
            )
    for name, end, address in _sending(settings):
        if isinstance(end.bundle, int) and not sockets.is_name(address.host):
            try:
                caution = fragments_caution(address, end, find_path(address, end))
            except OSError:
                continue
            yield from [f"endpoint {name}: {caution}"] if caution else []
    blocked = blocked_returns(settings)
    for way in dict.fromkeys(find_returns(settings)):
        if way not in blocked:
            yield (
                f"endpoint {way.source} hears every LAN, so what comes from {way.lan} goes back"
                f" there through {way.destination}; give each LAN an endpoint with `interface`"
            )
