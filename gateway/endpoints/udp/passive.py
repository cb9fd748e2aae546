"""Lets `dump`, `doctor` and `record` listen without taking another program's traffic.

Every socket on a shared port gets a copy of each broadcast and multicast datagram, but only one
gets a unicast datagram. A socket that is bound to a broadcast address or a group is never that one.
"""

from gateway.config.values import Address
from gateway.endpoints.udp import sockets, systems
from gateway.endpoints.udp.interfaces import ALL_HOSTS, all_interfaces, find_interface
from gateway.errors import RunError
from gateway.logs import log

_LOOPBACK_BROADCAST = "127.255.255.255"


def _broadcast_hosts(interface_name: str | None) -> list[str]:
    """Leaves out those that cannot be bound, as on an interface that is down."""
    interfaces = [find_interface(interface_name)] if interface_name else all_interfaces()
    hosts = [str(lan.broadcast_address) for each in interfaces for lan in each.lans]
    if any(ip.is_loopback for each in interfaces for ip in each.ipv4):
        hosts.append(_LOOPBACK_BROADCAST)
    return [host for host in dict.fromkeys([*hosts, ALL_HOSTS]) if sockets.can_bind(host)]


def _refusal(address: Address) -> RunError:
    if systems.IS_WINDOWS:
        advice = "listen on another host"
    elif ":" in address.host:
        advice = "listen on the multicast group"
    else:
        advice = f"listen on 0.0.0.0:{address.port} for broadcasts, or on a multicast group"
    return RunError(
        f"--listen: cannot listen on {address}: the port is already in use by another program,"
        f" and listening would take its unicast traffic; {advice}. If that program is a gateway,"
        " use `dump --gateway` or its own `record` setting"
    )


def passive_addresses(address: Address, interface_name: str | None) -> list[Address]:
    """Returns the addresses to listen on in place of `address`, or raises RunError."""
    try:
        if not sockets.would_take_unicast(address, interface_name):
            return [address]
        # Windows cannot bind a broadcast address, and IPv6 has none.
        can_broadcast = address.host == "0.0.0.0" and not systems.IS_WINDOWS
        hosts = _broadcast_hosts(interface_name) if can_broadcast else []
    except OSError as error:
        raise RunError(f"--listen: cannot listen on {address}: {systems.describe(error)}") from None
    if not hosts:
        raise _refusal(address)
    log.warning(
        "another program is using port %d, so this command listens to broadcasts only and leaves"
        " unicast to that program; for multicast, give the group to --listen; to see a"
        " gateway's unicast traffic, use `dump --gateway`",
        address.port,
    )
    return [Address(host, address.port) for host in hosts]
