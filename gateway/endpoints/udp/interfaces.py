"""This host's network interfaces, as they are at the moment."""

import errno
import functools
import time
from ipaddress import IPv4Interface, IPv4Network
from typing import NamedTuple

import ifaddr

ALL_HOSTS = "255.255.255.255"
# Listing them is slow, and every endpoint asks at the same moment.
_FRESH_S = 0.05


class Interface(NamedTuple):
    """A network interface, with the system's index for it as `number`."""

    name: str
    number: int
    ipv4: tuple[IPv4Interface, ...]
    # Its names and addresses in lower case. The `interface` key may give any of them.
    aliases: frozenset[str]

    @property
    def lans(self) -> list[IPv4Network]:
        """Its subnets that have a broadcast address."""
        networks = [ip.network for ip in self.ipv4 if not ip.is_loopback]
        return [network for network in networks if network.prefixlen < 31]


class MissingInterface(OSError):
    """The configured interface does not exist, or has no address that can be used."""

    def __init__(self, detail: str) -> None:
        super().__init__(errno.ENODEV, detail)


@functools.lru_cache(1)
def _listed(moment: float) -> tuple[Interface, ...]:
    found = []
    for adapter in ifaddr.get_adapters(include_unconfigured=True):
        ipv4 = [IPv4Interface(f"{ip.ip}/{ip.network_prefix}") for ip in adapter.ips if ip.is_IPv4]
        addresses = [ip.ip if isinstance(ip.ip, str) else ip.ip[0] for ip in adapter.ips]
        # On Windows the adapter's name is a GUID, and people know it by that of its addresses.
        names = [*(ip.nice_name for ip in adapter.ips), adapter.nice_name, adapter.name]
        aliases = frozenset(map(str.lower, names + addresses))
        # An alias such as eth0:1 is an address of eth0.
        found.append(Interface(names[0].split(":")[0], adapter.index or 0, tuple(ipv4), aliases))
    return tuple(found)


def all_interfaces() -> tuple[Interface, ...]:
    return _listed(time.monotonic() // _FRESH_S)


def interface_called(alias: str) -> Interface | None:
    return next((each for each in all_interfaces() if alias.lower() in each.aliases), None)


def find_interface(wanted: str) -> Interface:
    """Finds an interface. If `wanted` is an IPv4 address, its other addresses are left out."""
    if (interface := interface_called(wanted)) is None:
        present = ", ".join(dict.fromkeys(each.name for each in all_interfaces()))
        raise MissingInterface(f"this host has no interface '{wanted}'; it has {present}")
    named = tuple(ip for ip in interface.ipv4 if str(ip.ip) == wanted)
    return interface._replace(ipv4=named or interface.ipv4)


def interface_broadcasting_to(host: str) -> Interface | None:
    for interface in all_interfaces():
        if host in [str(lan.broadcast_address) for lan in interface.lans]:
            return interface
    return None


def is_broadcast(host: str) -> bool:
    return host in (ALL_HOSTS, "127.255.255.255") or interface_broadcasting_to(host) is not None
