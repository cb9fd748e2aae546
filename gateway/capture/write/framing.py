"""Wraps datagrams in the Ethernet, IP and UDP headers and the records of pcap and pcapng."""

import functools
import struct
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gateway.capture.read import layers, packets, pcap
from gateway.dis.buffers import Bytes
from gateway.dis.datagrams import (
    IPV4_MAPPED,
    NO_ADDRESS,
    Datagram,
    Datagrams,
    PackedAddress,
    address_from_text,
)
from gateway.dis.flows import flow, receiver_of

# For addresses that a format did not record. Wireshark knows DIS by this port.
_STAND_IN = address_from_text("127.0.0.1", packets.DIS_PORT)
_SNAP_LENGTH = 262144
_LARGEST_IPV4_PAYLOAD, _LARGEST_IPV6_PAYLOAD = 65507, 65527
_NAME_OPTION = 2
_LATEST_S = 2.0**32 - 1
_PCAP_RECORD, _PCAPNG_PACKET = struct.Struct("<4I"), struct.Struct("<7I")


def _checksum(data: bytes) -> int:
    """The ones' complement sum of 16-bit words is the remainder by 0xFFFF. Never 0."""
    return 0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


@functools.lru_cache(4096)
def _ipv4_headers(sender: PackedAddress, receiver: PackedAddress, size: int) -> bytes | None:
    """None where the datagram needs IPv6."""
    ends = [_STAND_IN if end == NO_ADDRESS else end for end in (sender, receiver)]
    if size > _LARGEST_IPV4_PAYLOAD or any(e[0] or e[1] >> 32 << 32 != IPV4_MAPPED for e in ends):
        return None
    ip = struct.pack(">HH4xBB", 0x4500, size + 28, 64, layers.UDP)
    hosts = struct.pack(">II", *(end[1] & 0xFFFFFFFF for end in ends))
    checksum = _checksum(ip + hosts) % 0xFFFF
    udp = struct.pack(">HHH2x", ends[0][2], ends[1][2], size + 8)
    return struct.pack(">12xH", layers.IPV4) + ip + checksum.to_bytes(2) + hosts + udp


def _ipv6_headers(sender: PackedAddress, receiver: PackedAddress, payload: bytes) -> bytes:
    sender, receiver = (_STAND_IN if end == NO_ADDRESS else end for end in (sender, receiver))
    payload = payload[:_LARGEST_IPV6_PAYLOAD]
    hosts = struct.pack(">4q", *sender[:2], *receiver[:2])
    udp = struct.pack(">HHH", sender[2], receiver[2], len(payload) + 8)
    checksum = _checksum(hosts + struct.pack(">HH", layers.UDP, len(payload) + 8) + udp + payload)
    ip = struct.pack(">12xHIHBB", layers.IPV6, 6 << 28, len(payload) + 8, layers.UDP, 64)
    return ip + hosts + udp + checksum.to_bytes(2)


def _frames(datagrams: Iterable[Datagram], utc_offset: float) -> Iterator[tuple[int, bytes]]:
    """Each datagram's time in microseconds, and its Ethernet frame."""
    last_sender, last_size, headers = None, 0, None
    for payload, time, sender in datagrams:
        if sender is not last_sender or len(payload) != last_size:
            last_sender, last_size = sender, len(payload)
            headers = _ipv4_headers(sender, receiver_of(sender), last_size)
        if not 0.0 <= (time := time + utc_offset) <= _LATEST_S:
            time = _LATEST_S if time > 0 else 0.0
        frame = (headers or _ipv6_headers(sender, receiver_of(sender), payload)) + payload
        yield int(time * 1e6 + 0.5), frame


def _with_receivers(batch: Datagrams) -> Iterable[Datagram]:
    if batch.receiver is None:
        return batch
    receivers, known_flow = zip(*batch.receiver.T.tolist(), strict=True), functools.cache(flow)
    return [
        (payload, time, known_flow(sender, receiver))
        for (payload, time, sender), receiver in zip(batch, receivers, strict=True)
    ]


def pcap_header() -> bytes:
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _SNAP_LENGTH, packets.ETHERNET)


def pcap_records(batch: Datagrams) -> Bytes:
    records = [
        _PCAP_RECORD.pack(time_us // 10**6, time_us % 10**6, len(frame), len(frame)) + frame
        for time_us, frame in _frames(_with_receivers(batch), 0.0)
    ]
    return np.frombuffer(b"".join(records), np.uint8)


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def pcapng_header(interfaces: Sequence[str] = ("dis",)) -> bytes:
    blocks = [_block(pcap.SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for name in map(str.encode, interfaces):
        option = struct.pack("<HH", _NAME_OPTION, len(name)) + name + bytes(-len(name) % 4 + 4)
        blocks.append(
            _block(pcap.INTERFACE, struct.pack("<H2xI", packets.ETHERNET, _SNAP_LENGTH) + option)
        )
    return b"".join(blocks)


def packet_blocks(datagrams: Iterable[Datagram], interface: int, utc_offset: float) -> list[bytes]:
    """A pcapng block for each datagram. `utc_offset` brings their times to seconds since 1970."""
    blocks, length, size, tail = [], 0, 0, b""
    pack, kind = _PCAPNG_PACKET.pack, pcap.PACKET
    for time_us, frame in _frames(datagrams, utc_offset):
        if len(frame) != length:
            length = len(frame)
            size = _PCAPNG_PACKET.size + length + -length % 4 + 4
            tail = bytes(-length % 4) + size.to_bytes(4, "little")
        head = pack(kind, size, interface, time_us >> 32, time_us & 0xFFFFFFFF, length, length)
        blocks.append(head + frame + tail)
    return blocks


def pcapng_blocks(batch: Datagrams) -> bytes:
    return b"".join(packet_blocks(_with_receivers(batch), 0, 0.0))
