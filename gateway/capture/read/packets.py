"""From captured frames to the UDP datagrams among them that hold DIS."""

import struct

import numpy as np

from gateway.capture.read.fragments import Reassembler
from gateway.capture.read.pcap import Frames
from gateway.dis import layout
from gateway.dis.buffers import Bytes, Ints, Mask, ints, some, where
from gateway.dis.datagrams import (
    IPV4_MAPPED,
    Datagrams,
    PackedAddress,
    address_from_packed,
    concatenate,
)

ETHERNET, DIS_PORT = 1, 3000
IPV4, IPV6, UDP = 0x0800, 0x86DD, 17
# For each link type: the length of its header, and where that has an EtherType.
_LINKS: dict[int, tuple[int, int | None]] = {
    ETHERNET: (14, 12),
    113: (16, 14),  # Linux cooked.
    276: (20, 0),  # Linux cooked, version 2.
    **dict.fromkeys((0, 108), (4, None)),  # BSD loopback.
    **dict.fromkeys((12, 14, 101, 228, 229), (0, None)),  # Raw IP.
}
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_IPV6_FRAGMENT, _IPV6_EXTENSIONS = 44, (0, 43, 60)
_LAST_FAMILY = 13


def _number(data: Bytes, at: Ints, size: int) -> Ints:
    """Big-endian. What lies past the buffer's end reads as its last byte."""
    value: Ints = data.take(at, mode="clip").astype(np.int64)
    for offset in range(1, size):
        value = value << 8 | data.take(at + offset, mode="clip")
    return value


def looks_like_dis(batch: Datagrams) -> Mask:
    """Strict enough that other protocols all but never pass, and not every real PDU does."""
    data, start, size = batch.data, batch.start, batch.length
    version, kind, family = (
        _number(data, start + at, 1) for at in (0, layout.PDU_TYPE, layout.FAMILY)
    )
    length, records = _number(data, start + layout.LENGTH, 2), _number(data, start + 19, 1)
    header = (version >= layout.OLDEST_VERSION) & (version <= layout.NEWEST_VERSION) & (size >= 12)
    standard = (kind >= 1) & (kind <= layout.ATTRIBUTE) & (family <= _LAST_FAMILY)
    fits = (length >= layout.HEADER_BYTES) & (length <= size)
    ends = [start + length, start + length + -length % 8]
    bundled = np.any([_number(data, end, 2) == _number(data, start, 2) for end in ends], axis=0)
    whole_state = (kind == layout.ENTITY_STATE) & (size == layout.STATE_BYTES + 16 * records)
    unsized = (length == 0) & (family > 0) & (size % 4 == 0) & (kind != layout.ENTITY_STATE)
    sound = whole_state | unsized | (fits & (bundled | (size - length < 16)))
    mask: Mask = header & ((length == size) | (standard & sound))
    return mask


class Unpacker:
    """Once a port has carried DIS, all that goes to it is kept, so that bad input gets counted."""

    def __init__(self, port: int | None) -> None:
        self._port, self._fragments = port, Reassembler()
        self._carries_dis = np.arange(65536) == DIS_PORT
        self.other_packets = 0
        self.unknown_links: set[int] = set()

    @property
    def incomplete_packets(self) -> int:
        return self._fragments.incomplete

    def _ip_starts(self, frames: Frames) -> Ints:
        """Where each frame's IP header is, or -1."""
        found = np.full(len(frames.start), -1)
        for link in np.unique(frames.link).tolist():
            if link not in _LINKS:
                self.unknown_links.add(link)
                continue
            rows, (size, type_at) = where(frames.link == link), _LINKS[link]
            at = frames.start[rows] + size
            if type_at is not None:
                ether_type = _number(frames.data, frames.start[rows] + type_at, 2)
                for _ in range(3):
                    if some(tagged := np.isin(ether_type, _VLAN_TAGS)):
                        ether_type[tagged] = _number(frames.data, at[tagged] + 2, 2)
                        at += 4 * tagged
                at[(ether_type != IPV4) & (ether_type != IPV6)] = -1
            found[rows] = at
        return found

    def _udp_of(self, ip: bytes, time: float) -> tuple[bytes, PackedAddress, PackedAddress] | None:
        """The general case, one packet at a time: IPv6, options and fragments."""
        if ip[0] >> 4 == 4:
            total, identity, flags, protocol = struct.unpack_from(">2xHHHxB", ip)
            hosts, body = (ip[12:16], ip[16:20]), ip[(ip[0] & 15) * 4 : total or None]
            offset, more = (flags & 0x1FFF) * 8, bool(flags & 0x2000)
        elif ip[0] >> 4 == 6:
            size, protocol = struct.unpack_from(">4xHB33x", ip)
            hosts, body, identity, offset, more = (ip[8:24], ip[24:40]), ip[40:][:size], 0, 0, False
            while protocol in _IPV6_EXTENSIONS:
                protocol, body = body[0], body[(body[1] + 1) * 8 :]
            if protocol == _IPV6_FRAGMENT:
                protocol, flags, identity = struct.unpack_from(">BxHI", body)
                body, offset, more = body[8:], flags & 0xFFF8, bool(flags & 1)
        else:
            return None
        if protocol != UDP:
            return None
        if offset or more:
            body = self._fragments.add((hosts, identity), time, offset, more, body) or b""
            if not body:
                self.other_packets -= 1  # A piece of a packet still to come.
                return None
        source, target, size = struct.unpack_from(">HHH2x", body)
        payload = body[8 : size or None]
        return payload, address_from_packed(hosts[0], source), address_from_packed(hosts[1], target)

    def _udp(self, frames: Frames) -> Datagrams:
        data, ip, end = frames.data, self._ip_starts(frames), frames.start + frames.length
        is_ip = (ip >= 0) & (ip + 20 < end)
        simple = is_ip & (_number(data, ip, 1) == 0x45)
        is_ip &= ~simple | (_number(data, ip + 9, 1) == UDP)
        simple &= is_ip & (_number(data, ip + 6, 2) & 0x3FFF == 0) & (ip + 28 <= end)
        rows, at = where(simple), ip[simple]
        addresses = np.zeros((2, len(rows), 3), np.int64)
        for side in (0, 1):
            addresses[side, :, 1] = _number(data, at + 12 + 4 * side, 4) | IPV4_MAPPED
            addresses[side, :, 2] = _number(data, at + 20 + 2 * side, 2)
        length = np.clip(_number(data, at + 24, 2) - 8, 0, end[rows] - at - 28)
        batch = Datagrams(data, at + 28, length, frames.time[rows], addresses[0], addresses[1])
        found = {}
        for row in where(is_ip & ~simple).tolist():
            try:
                if udp := self._udp_of(data[ip[row] : end[row]].tobytes(), frames.time[row]):
                    found[row] = udp
            except (struct.error, IndexError):
                continue  # Too short to be UDP, and counted with the other packets.
        if not found:
            return batch
        payloads, senders, receivers = zip(*found.values(), strict=True)
        slow = Datagrams.of(payloads, frames.time[list(found)], senders, receivers)
        return concatenate([batch, slow]).take(np.concatenate([rows, ints(list(found))]).argsort())

    def datagrams(self, frames: Frames) -> Datagrams:
        batch = self._udp(frames)
        assert batch.receiver is not None
        source, target = batch.sender[:, 2], batch.receiver[:, 2]
        if self._port is not None:
            wanted = (source == self._port) | (target == self._port)
        elif some(strangers := ~(wanted := self._carries_dis[target])):
            self._carries_dis[target[strangers][looks_like_dis(batch.take(strangers))]] = True
            wanted = self._carries_dis[target]
        self.other_packets += len(frames.start) - int(np.count_nonzero(wanted))
        return batch.take(wanted)
