"""Finds a network interface by its name or by one of its addresses."""

import ipaddress
from typing import NamedTuple

import ifaddr


class Interface(NamedTuple):
    name: str
    number: int
    ipv4: tuple[ipaddress.IPv4Interface, ...]


def _all() -> list[tuple[Interface, set[str]]]:
    """Each interface, with everything that it may be called."""
    found = []
    for adapter in ifaddr.get_adapters(include_unconfigured=True):
        ipv4 = [f"{ip.ip}/{ip.network_prefix}" for ip in adapter.ips if ip.is_IPv4]
        addresses = {ip.ip if isinstance(ip.ip, str) else ip.ip[0] for ip in adapter.ips}
        # An alias such as eth0:1 is an address of eth0.
        name = adapter.name.split(":")[0]
        interface = Interface(name, adapter.index or 0, tuple(map(ipaddress.IPv4Interface, ipv4)))
        found.append((interface, {adapter.name, adapter.nice_name, *addresses}))
    return found


def find_interface(wanted: str) -> Interface:
    """Raises OSError, since an interface may be only absent for now."""
    interfaces = _all()
    for interface, names in interfaces:
        if wanted.lower() in {name.lower() for name in names}:
            return interface
    present = ", ".join(dict.fromkeys(interface.name for interface, _ in interfaces))
    raise OSError(f"this host has no interface '{wanted}'; it has {present}")


def is_broadcast(host: str) -> bool:
    networks = [ip.network for interface, _ in _all() for ip in interface.ipv4]
    subnets = [str(network.broadcast_address) for network in networks if network.prefixlen < 31]
    return host in ("255.255.255.255", *subnets)
