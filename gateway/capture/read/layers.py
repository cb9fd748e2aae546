"""Parses one packet down to its UDP datagram, through IP fragments and tunnels."""

import struct
from typing import NamedTuple

from gateway.capture.read.fragments import Reassembler
from gateway.dis.datagrams import PackedAddress, address_from_packed

# EtherTypes, which GRE and Geneve use too.
IPV4, IPV6, _BRIDGED, _ERSPAN_2, _ERSPAN_3 = 0x0800, 0x86DD, 0x6558, 0x88BE, 0x22EB
_MPLS, VLAN_TAGS = (0x8847, 0x8848), (0x8100, 0x88A8, 0x9100)
CARRIERS = (IPV4, IPV6, *_MPLS)
# IP protocols.
UDP, _GRE, _IP_IN_IP, _MPLS_IN_IP = 17, 47, (4, 41), 137
CARRYING_PROTOCOLS = (UDP, _GRE, *_IP_IN_IP, _MPLS_IN_IP)
_IPV6_FRAGMENT, _IPV6_EXTENSIONS = 44, (0, 43, 60)
# UDP ports. Linux's own default for VXLAN is 8472.
_VXLAN, _GENEVE, _MPLS_IN_UDP = (4789, 8472), 6081, 6635
TUNNEL_PORTS = (*_VXLAN, _GENEVE, _MPLS_IN_UDP)

_ETHER_NAMES = {0x0806: "ARP", 0x88CC: "LLDP", 0x8864: "PPPoE", 0x88E5: "MACsec", 0x88F7: "PTP"}
_IP_NAMES = {1: "ICMP", 2: "IGMP", 6: "TCP", 50: "IPsec", 51: "IPsec", 58: "ICMPv6", 132: "SCTP"}
_MAX_LAYERS = 16


class Udp(NamedTuple):
    """A UDP datagram found in a packet."""

    payload: bytes
    size: int  # The length on the wire, which exceeds the payload's if the capture truncated it.
    sender: PackedAddress
    receiver: PackedAddress


# A packet holds a datagram, or another protocol (given by name), or an incomplete fragment (None).
Content = Udp | str | None


class PacketParser:
    """Parses the packets of one capture, and keeps IP fragments until their packet is complete.

    There is one method for each protocol. It strips that protocol's header and calls the next.
    """

    def __init__(self) -> None:
        self.fragments = Reassembler()
        self._time, self._depth = 0.0, 0

    def parse(self, ether_type: int, packet: bytes, time: float) -> Content:
        self._time, self._depth = time, 0
        try:
            return self._by_type(ether_type, packet)
        except (struct.error, IndexError):
            return "too short to read"

    def _by_type(self, ether_type: int, body: bytes) -> Content:
        self._depth += 1
        if self._depth > _MAX_LAYERS:
            return "too deep in tunnels"
        if ether_type in (IPV4, IPV6):
            return self._ip(body)
        if ether_type == _BRIDGED:
            return self._by_type(struct.unpack_from(">H", body, 12)[0], body[14:])
        if ether_type in VLAN_TAGS:
            return self._by_type(struct.unpack_from(">H", body, 2)[0], body[4:])
        if ether_type in _MPLS:
            return self._mpls(body)
        if ether_type <= 1500:
            return "IEEE 802.3"
        return _ETHER_NAMES.get(ether_type, f"EtherType {ether_type:#06x}")

    def _mpls(self, body: bytes) -> Content:
        """MPLS does not name its payload, so this infers IP or Ethernet from the first bytes."""
        at = 4
        while not body[at - 2] & 1:
            at += 4
        body = body[at:]
        is_ipv4 = body[0] >> 4 == 4 and body[9] in (*CARRYING_PROTOCOLS, *_IP_NAMES)
        if is_ipv4 or (body[0] >> 4 == 6 and int.from_bytes(body[4:6]) + 44 >= len(body)):
            return self._by_type(IPV4, body)
        has_control_word = body[0] < 16 and int.from_bytes(body[16:18]) in (*CARRIERS, *VLAN_TAGS)
        return self._by_type(_BRIDGED, body[4 * has_control_word :])

    def _ip(self, ip: bytes) -> Content:
        if ip[0] >> 4 == 4:
            total, identity, flags, protocol = struct.unpack_from(">2xHHHxB10x", ip)
            hosts, body = (ip[12:16], ip[16:20]), ip[(ip[0] & 15) * 4 : total or None]
            offset, more = (flags & 0x1FFF) * 8, bool(flags & 0x2000)
        elif ip[0] >> 4 == 6:
            size, protocol = struct.unpack_from(">4xHB33x", ip)
            total, identity, offset, more = 40 + size, 0, 0, False
            hosts, body = (ip[8:24], ip[24:40]), ip[40:total]
            while protocol in _IPV6_EXTENSIONS:
                protocol, body = body[0], body[(body[1] + 1) * 8 :]
            if protocol == _IPV6_FRAGMENT:
                protocol, flags, identity = struct.unpack_from(">BxHI", body)
                body, offset, more = body[8:], flags & 0xFFF8, bool(flags & 1)
        else:
            return "not IP"
        if protocol not in CARRYING_PROTOCOLS:
            return _IP_NAMES.get(protocol, f"IP protocol {protocol}")
        is_cut = total > len(ip)
        if is_cut and offset:
            return None  # Truncated fragments cannot be joined, so only the first is reported.
        if (offset or more) and not is_cut:
            key = hosts, identity, protocol
            if (whole := self.fragments.add(key, self._time, offset, more, body)) is None:
                return None
            body = whole
        if protocol == UDP:
            return self._udp(hosts, body, is_cut)
        if protocol == _GRE:
            return self._gre(body)
        return self._by_type(IPV4 if protocol in _IP_IN_IP else _MPLS[0], body)

    def _gre(self, body: bytes) -> Content:
        flags, ether_type = struct.unpack_from(">HH", body)
        # The checksum, key and sequence number each take four bytes if their flag is set.
        body, is_numbered = body[4 + 4 * (flags & 0xB000).bit_count() :], flags & 0x1000
        if ether_type == _ERSPAN_2:  # Type I has neither sequence numbers nor a header.
            return self._by_type(_BRIDGED, body[8:] if is_numbered else body)
        if ether_type == _ERSPAN_3:
            holds_ip, has_more_header = body[10] >> 2 & 31 == 2, body[11] & 1
            return self._by_type(IPV4 if holds_ip else _BRIDGED, body[12 + 8 * has_more_header :])
        return self._by_type(ether_type, body)

    def _udp(self, hosts: tuple[bytes, bytes], body: bytes, is_cut: bool) -> Content:
        source, target, size = struct.unpack_from(">HHH2x", body)
        payload = body[8 : size or None]
        # DIS may use a tunnel's port too, so the payload must also look like that tunnel's header.
        if target in _VXLAN and payload[:1] and payload[0] & 8:
            return self._by_type(_BRIDGED, payload[8:])
        if target == _GENEVE and (kind := int.from_bytes(payload[2:4])) in (_BRIDGED, IPV4, IPV6):
            return self._by_type(kind, payload[8 + 4 * (payload[0] & 63) :])
        if target == _MPLS_IN_UDP and int.from_bytes(payload[8:10]) != len(payload):
            return self._by_type(_MPLS[0], payload)
        return Udp(
            payload,
            max(size - 8, len(payload)) if is_cut else len(payload),
            address_from_packed(hosts[0], source),
            address_from_packed(hosts[1], target),
        )
